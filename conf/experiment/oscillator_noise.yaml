# @package _global_
# The cubic damped oscillator at rising noise.
system: damped_oscillator
dt: 0.05
horizon: 10
noise: {sigma: 0.32}
library: {degree: 3}

paper:
  sparsifier.threshold: 0.05
  sparsifier.ridge: 10
  method.data_weight: 10
  method.kernel_weight: 1.0e-5
  method.coefficient_weight: 1.0e-5

hydra:
  sweeper:
    params:
      noise.sigma: 0.02, 0.04, 0.08, 0.16, 0.32, 0.64
      seed: range(32)
