# Prey x1 and predators x2.
order: 1
params: {alpha: 1, beta: 1, gamma: 1, delta: 0.5}
equations:
  x1: alpha*x1 - beta*x1*x2
  x2: delta*x1*x2 - gamma*x2
x0: [4, 2]
dt: 3
horizon: 50
seed: 10
noise: {sigma: 0.2}
library: {degree: 2}
