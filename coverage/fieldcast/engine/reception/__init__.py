"""The second half of the engine: from field strengths at a place to its location probability."""
