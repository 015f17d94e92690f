"""Users hold Results and Selection. Only the names in ``netpanel`` are public."""

from netpanel.results.results import Results

__all__ = ["Results"]  # pickles of format 1 look for it here
