"""New weights for a damaged array, its limits, and direction finding on it."""
