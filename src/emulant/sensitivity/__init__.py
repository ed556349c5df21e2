"""Sobol indices and main effects of an emulator."""
