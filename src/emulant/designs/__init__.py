"""Where to run before there are data."""
