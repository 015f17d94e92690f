"""Fits become summaries, tables, comparisons and pictures."""
