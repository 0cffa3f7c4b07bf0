# @package _global_
# Van der Pol from its position alone.
system: van_der_pol
dt: 2
horizon: 100
seed: 1234
noise: {sigma: 0.1}
library: {degree: 3}

paper:
  sparsifier.threshold: 0.1
  sparsifier.ridge: 0.01
  method.dynamics_weight: 1.0e+3  # the authors' 1e5, with node weights that sum to 1
  kernel.length_scale: 2
  basis.padding: 10
