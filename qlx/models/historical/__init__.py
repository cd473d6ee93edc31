"""Calibration to time series."""
