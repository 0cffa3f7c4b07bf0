# Best subset, by mixed-integer optimisation.
name: miosr
max_terms: null  # over all equations; null allows three for each
ridge: 0.01
