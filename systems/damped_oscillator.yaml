# A damped oscillator with cubic terms only.
order: 1
params: {damping: 0.1, frequency: 2}
equations:
  x1: -damping*x1^3 + frequency*x2^3
  x2: -frequency*x1^3 - damping*x2^3
x0: [2, 0]
dt: 0.05
horizon: 10
seed: 111
noise: {sigma: 0.32}
library: {degree: 3}
