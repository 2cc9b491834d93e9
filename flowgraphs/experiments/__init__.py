"""Sweeps, and the data behind the figures."""
