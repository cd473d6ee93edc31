"""Trades as cash flows written in observables, plus exercise rights."""
