"""These tests judge a fit, and the links in it."""
