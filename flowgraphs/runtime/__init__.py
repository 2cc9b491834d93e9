"""Processes and the ZeroMQ links between them."""
