# @package _global_
# A pendulum, and a cubic library that lacks its sine.
system: pendulum
dt: 1
horizon: 100
seed: 1234
noise: {sigma: 0.1}
library: {degree: 3, derivatives: false}

paper:
  sparsifier.threshold: 0.05
  sparsifier.ridge: 0.01
  method.dynamics_weight: 1.0e+3  # the authors' 1e5, with node weights that sum to 1
