# A ring of `size` Duffing oscillators, each coupled to its two neighbours.
order: 2
size: 5
params:
  alpha: [2.60754067, 3.28886461, 2.18958805, 2.47940855, 2.01218038]
  beta: 2
  mu: -2
equations:
  x{i}: -alpha{i}*x{i} - beta*x{i}^3 + mu*(x{i-1} - 2*x{i} + x{i+1})
x0: [1, 0]  # x and x' of every oscillator
dt: 0.2
horizon: 30
seed: 31
noise: {sigma: 0.2}
library: {degree: 3, interactions: false}
