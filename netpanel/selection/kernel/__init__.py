"""Score all candidates of many equations at once. Internal."""
