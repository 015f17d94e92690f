"""What changes the units' estimates once they are fitted."""
