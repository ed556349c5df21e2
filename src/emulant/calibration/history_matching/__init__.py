"""History matching in waves (Andrianakis et al. 2015)."""
