"""The local search for a best fit, which `optimize` and `calibrate` share."""
