"""Frames become pictures. Internal."""
