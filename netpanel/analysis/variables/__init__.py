"""A change in a variable moves the model's columns."""
