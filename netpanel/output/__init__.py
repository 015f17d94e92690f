"""Frames and plain records become what users see."""
