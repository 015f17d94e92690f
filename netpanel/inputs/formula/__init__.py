"""Text becomes terms and their roles. Internal."""
