"""The tests of a model and of a fit get the user's labels."""
