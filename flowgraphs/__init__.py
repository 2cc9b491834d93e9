"""Wiring and running."""
