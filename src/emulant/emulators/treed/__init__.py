"""The Bayesian treed Gaussian process with the limiting linear model (Gramacy and Lee 2008)."""
