"""The user's formula, frames, time labels and networks become checked, labelled columns."""
