"""Select links from a panel's arrays, and record the paths to them. This package is internal."""
