# @package _global_
# Lotka-Volterra at about three samples a cycle.
system: lotka_volterra
dt: 3
horizon: 50
seed: 10
noise: {sigma: 0.2}
library: {degree: 2}

paper:
  sparsifier.threshold: 0.1
  sparsifier.ridge: 0.1
  basis.points: 510
  basis.padding: 10
