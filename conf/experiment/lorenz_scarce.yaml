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
  basis: markov
  basis.points: 505
  basis.polish: true
  # The authors take 10,000 plain steps at the full weight, on a path that rounding can divert.
  solver: accelerated
  method.anneal_steps: 5
  method.anneal_prior: 1
  # The likelihood cannot tell signal from noise here. This is where the authors' fit stopped.
  kernel.constant: 194.425
  kernel.variance: 43.14
  kernel.length_scale: 0.039772
  kernel.noise_variance: 43.85
