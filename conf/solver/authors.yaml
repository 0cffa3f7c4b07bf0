# Plain Levenberg-Marquardt, damped as in the authors' code.
name: authors
max_steps: 2000
tolerance: 1.0e-9
accelerate: false
backtracks: 0
damping: 5.0
min_damping: 1.0e-16
max_damping: 100.0
reject_below: 0.05
grow_below: 0.2
shrink_above: 0.8
reject_factor: 1.5
grow_factor: 1.2
shrink_factor: 1.2
