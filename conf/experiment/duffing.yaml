# @package _global_
# A ring of five Duffing oscillators from their positions.
system: duffing
dt: 0.2
horizon: 30
seed: 31
noise: {sigma: 0.2}
library: {degree: 3, interactions: false}

paper:
  sparsifier.threshold: 0.1
  sparsifier.ridge: 0.01
