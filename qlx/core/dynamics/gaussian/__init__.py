"""Every Gaussian model, as one linear system."""
