# Best subset, by mixed-integer optimisation.
name: miosr
