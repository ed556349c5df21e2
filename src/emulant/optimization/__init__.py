"""Bayesian optimisation (Gómez-Guillén et al. 2023)."""
