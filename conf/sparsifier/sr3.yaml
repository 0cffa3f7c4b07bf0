# Sparse relaxed regularised regression.
name: sr3
penalty: 0.1
relaxation: 0.05
norm: l0
