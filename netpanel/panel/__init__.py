"""Those pieces become the arrays of one model. Internal."""
