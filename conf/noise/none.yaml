# Exact values.
sigma: 0
