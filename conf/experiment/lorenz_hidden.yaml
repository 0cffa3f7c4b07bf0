# @package _global_
# Lorenz with x3 never seen, and x1 and x2 read in turn.
defaults:
  - override /obs: hidden

system: lorenz
obs: {block: 1}
dt: 0.025
horizon: 10.1
seed: 32
noise: {sigma: 0.22360679774997896}  # a variance of 0.05
library: {degree: 2}

paper:
  sparsifier.threshold: 0.1
  sparsifier.ridge: 0.01
  method.anneal_steps: 3
