"""Discover sparse differential equations from scarce, noisy and partly observed time series."""
