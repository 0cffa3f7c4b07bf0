# A baseline: PySINDy's weak SINDy with STLSQ. It needs the `baselines` extra.
name: weak
threshold: 0.1
ridge: 0.05
test_functions: 400
