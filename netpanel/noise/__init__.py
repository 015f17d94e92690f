"""Errors and covariates share filters, volatility, factors and means. It takes only arrays."""
