"""Frozen, picklable numerics. Nothing here imports QuantLib."""
