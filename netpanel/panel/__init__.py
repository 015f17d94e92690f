"""Turn the checked inputs into the arrays of one model. This package is internal."""
