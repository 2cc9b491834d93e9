"""Relayveil: artificial noise against an untrusted relay."""
