"""Select again on redrawn data. Internal."""
