"""Finite differences for Gaussian dynamics, as a lattice under the one backward induction."""
