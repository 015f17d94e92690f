"""Selection at a false discovery rate, for real data. docs/adaptive.md explains it. Internal."""
