"""Neural networks, for more runs than a Gaussian process can use."""
