"""Markov-functional models: one currency, two currencies, and a share with its currency."""
