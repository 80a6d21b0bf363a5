"""Optimisers and starts."""
