"""Time labels become a grid of periods."""
