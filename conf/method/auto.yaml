# Weights, mesh and terms are chosen from the data.
name: auto
