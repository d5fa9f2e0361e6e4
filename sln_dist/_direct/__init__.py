"""Estimates for many small sums at once, each at its own threshold and with no curve."""
