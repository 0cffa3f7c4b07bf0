# Sparse relaxed regularised regression.
name: sr3
penalty: 2.0
relaxation: 0.05
norm: l1
