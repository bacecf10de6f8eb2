"""One package for each value of `analysis`."""
