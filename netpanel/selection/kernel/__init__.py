"""Score all candidates of many equations at once. This package is internal."""
