"""Numerical methods: a contract, dynamics and today's market in, a valuation out."""
