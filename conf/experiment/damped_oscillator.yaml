# @package _global_
# The cubic damped oscillator under heavy noise.
system: damped_oscillator
dt: 0.05
horizon: 10
seed: 111
noise: {sigma: 0.32}
library: {degree: 3}

paper:
  sparsifier.threshold: 0.08
  sparsifier.ridge: 100
  method.data_weight: 10
  method.kernel_weight: 1.0e-5
  method.coefficient_weight: 1.0e-5
