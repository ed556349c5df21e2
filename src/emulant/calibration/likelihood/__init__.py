"""Find the best fits on real runs, emulate round them, sample, and verify by fresh runs."""
