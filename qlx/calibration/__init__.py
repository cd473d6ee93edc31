"""Baskets, bootstraps and their reports."""
