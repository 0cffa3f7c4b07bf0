# Plain Levenberg-Marquardt, damped as in the paper's text.
name: text
max_steps: 2000
tolerance: 1.0e-9
accelerate: false
backtracks: 0
damping: 5.0
min_damping: 1.0e-16
reject_below: 0.01
grow_below: 0.4
shrink_above: 0.9
reject_factor: 1.2
grow_factor: 1.2
shrink_factor: 1.2
