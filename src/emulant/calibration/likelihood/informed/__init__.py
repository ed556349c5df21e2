"""The likelihood method for hundreds of parameters, of which the data inform few directions."""
