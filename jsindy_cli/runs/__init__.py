"""From a config to data, a fit and its score; sweeps of those."""
