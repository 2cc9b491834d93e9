"""Streaming blocks."""
