# @package _global_
# Lorenz from 21 exact samples, below its Nyquist rate.
system: lorenz
dt: 0.5
horizon: 10.1
noise: {sigma: 0}
library: {degree: 2}

paper:
  sparsifier.threshold: 0.5
  sparsifier.ridge: 0.01
  basis.points: 505
  solver.max_steps: 10000
