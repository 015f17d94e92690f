"""A support becomes coefficients, and their influence by unit and period."""
