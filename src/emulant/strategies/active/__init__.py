"""Active learning: the runs that make an emulator accurate soonest."""
