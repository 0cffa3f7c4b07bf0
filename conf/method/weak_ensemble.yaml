# A baseline: the median of PySINDy's weak SINDy over bags. It needs the `baselines` extra.
name: weak_ensemble
threshold: 0.1
ridge: 0.05
test_functions: 400
bags: 100
