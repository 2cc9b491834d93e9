"""Hardware profiles, and the radios that they open."""
