"""The models as QuantLib stochastic processes."""
