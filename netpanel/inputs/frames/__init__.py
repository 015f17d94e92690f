"""The user's frames become rows on a grid of units and periods."""
