# @package _global_
# Lorenz over record length and noise.
system: lorenz
dt: 0.01
horizon: 10
noise:
  ratio: 0.2
  spread: 12.71  # of all entries up to t = 10.1, so that a ratio means the same at every horizon
library: {degree: 2}

paper:
  sparsifier: sr3
  sparsifier=sr3:
    sparsifier.norm: l1
    sparsifier.penalty: 5
    sparsifier.relaxation: 0.05
  basis.points: 500
  method.kernel_weight: 1.0e-4
  method.coefficient_weight: 1.0e-4

hydra:
  sweeper:
    params:
      horizon: range(4, 11)
      noise.ratio: range(0.025, 0.41, 0.025)
      seed: range(128)
