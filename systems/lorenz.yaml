# Lorenz's convection model of 1963, in its chaotic regime.
order: 1
params: {sigma: 10, rho: 28, beta: 2.6666666666666665}
equations:
  x1: sigma*(x2 - x1)
  x2: x1*(rho - x3) - x2
  x3: x1*x2 - beta*x3
x0: [-8, 8, 27]
dt: 0.05
horizon: 10
seed: 29
noise: {sigma: 2}
library: {degree: 2}
with_obs:
  alternating: &partly_observed
    dt: 0.025
    horizon: 10.1
    seed: 32
    noise: {sigma: 0.22360679774997896}  # a variance of 0.05
  hidden: *partly_observed
