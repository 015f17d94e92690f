"""The user's frames, time labels and networks become checked, labelled pieces. Internal."""
