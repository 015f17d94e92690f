"""A formula and a frame become columns, each with what it is made of. Internal."""
