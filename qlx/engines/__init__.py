"""Pricing engines: read the trade, freeze the model, call a method."""
