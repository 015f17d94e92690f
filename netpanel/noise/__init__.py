"""Estimate filters, volatility, factors and means of errors and covariates, from arrays only."""
