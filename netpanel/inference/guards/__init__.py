"""These safeguards protect a fit from common shocks, weak instruments and persistent errors."""
