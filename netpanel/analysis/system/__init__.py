"""The fitted system has a multiplier, if it is stable."""
