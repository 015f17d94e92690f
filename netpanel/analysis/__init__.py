"""Each question about a fit has a folder, with its numbers and its result."""
