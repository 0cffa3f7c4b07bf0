# A frictionless pendulum, released near the top.
order: 2
params: {g: 1, length: 1}
equations:
  x: -g/length*sin(x)
x0: [3, 0]
dt: 1
horizon: 100
seed: 1234
noise: {sigma: 0.1, columns: 2}
library: {degree: 3, derivatives: false}
