"""Finds the level, trend, spectral lines and short memory of a series."""
