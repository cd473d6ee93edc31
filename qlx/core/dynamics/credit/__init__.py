"""Credit names on top of a Gaussian system: hazard rates, defaults, and currencies that jump at default."""
