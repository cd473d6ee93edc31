"""Markov-functional dynamics: rates and asset prices as functions of Gaussian drivers, fitted to whole smiles."""
