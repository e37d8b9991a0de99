"""What the other packages share: errors, kernel compilation and vector maths. Internal."""
