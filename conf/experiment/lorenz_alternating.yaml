# @package _global_
# Lorenz, ten samples of each state in turn.
defaults:
  - override /obs: alternating

system: lorenz
dt: 0.025
horizon: 10.1
seed: 32
noise: {sigma: 0.22360679774997896}  # a variance of 0.05
library: {degree: 2}

paper:
  sparsifier.threshold: 0.25
  sparsifier.ridge: 0.01
  method.anneal_steps: 3
