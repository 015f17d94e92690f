"""Filters, volatility and common factors of the errors. Internal."""
