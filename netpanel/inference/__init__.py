"""Coefficients get their corrections, variances and tests, and the defaults are chosen."""
