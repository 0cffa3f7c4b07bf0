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
  basis: markov
  basis.points: 510
  basis.padding: 10
  # The likelihood is flat in these two. They are where the authors' fit of the kernel stopped.
  kernel.length_scale: 0.208
  kernel.noise_variance: 0.0539
