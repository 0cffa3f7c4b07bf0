# @package _global_
# For `jsindy sweep`: the ten rows of the paper's table.
hydra:
  sweeper:
    params:
      experiment: >-
        lorenz, lorenz_scarce, lorenz_alternating, lorenz_hidden, lotka_volterra, van_der_pol,
        duffing, pendulum_linear, pendulum_cubic, damped_oscillator
