# @package _global_
# Lorenz, fully observed under heavy noise.
system: lorenz
dt: 0.05
horizon: 10
seed: 29
noise: {sigma: 2}
library: {degree: 2}

paper:
  sparsifier.threshold: 0.5
  sparsifier.ridge: 0.01
