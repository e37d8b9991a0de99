"""The ground that a job needs, on one grid, with its voids filled and its sea marked."""
