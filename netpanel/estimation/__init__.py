"""These modules estimate the coefficients, given the links, and the influence of each row."""
