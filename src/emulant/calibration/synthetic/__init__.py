"""A likelihood learnt from a stochastic simulator's runs (after Wood 2010)."""
