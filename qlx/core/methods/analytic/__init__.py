"""Closed forms and low-dimensional integrals under Gaussian dynamics."""
