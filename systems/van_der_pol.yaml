# An oscillator with a limit cycle, stiff where mu is large.
order: 2
params: {mu: 0.5}
equations:
  x: mu*(1 - x^2)*x' - x
x0: [-0.2, 0]
dt: 2
horizon: 100
seed: 1234
noise: {sigma: 0.1, columns: 2}
library: {degree: 3}
