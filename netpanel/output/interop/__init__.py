"""Hand results to other packages. Internal."""
