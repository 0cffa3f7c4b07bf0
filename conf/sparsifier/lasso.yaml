# Least squares with an L1 penalty.
name: lasso
penalty: 0.1
