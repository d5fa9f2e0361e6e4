"""Unbiased estimators of one tail and of the density, at one threshold."""
