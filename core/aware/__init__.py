"""The relay that knows the AN law, and the law designed against it."""
