"""These corrections change the units' estimates once they are fitted."""
