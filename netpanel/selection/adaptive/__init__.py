"""Select links at a false discovery rate, for real data (internal; see docs/adaptive.md)."""
