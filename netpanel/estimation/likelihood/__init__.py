"""Quasi-maximum likelihood for a known W."""
