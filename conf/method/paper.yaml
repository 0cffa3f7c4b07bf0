# Fixed weights, and a sparsifier with a threshold, as in the paper.
name: paper
data_weight: 1.0
dynamics_weight: 1.0e+5
kernel_weight: 1.0e-3
coefficient_weight: 1.0e-3
anneal_steps: 0
anneal_prior: 2.0
unbias: true
max_rounds: 20
