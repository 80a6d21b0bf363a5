"""A forecast as a distribution: its quantiles, its mean, its chances and its paths."""
