"""Points that are uniform in a region, follow a density, or minimise a score."""
