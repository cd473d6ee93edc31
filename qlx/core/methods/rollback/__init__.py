"""Backward induction, and the lattices that it runs on."""
