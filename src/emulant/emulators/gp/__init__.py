"""Gaussian processes on unit-cube arrays. The symbols are in docs/architecture.md."""
