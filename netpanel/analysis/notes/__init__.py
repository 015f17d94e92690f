"""Each diagnostic of a fit is made here once."""
