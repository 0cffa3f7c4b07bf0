# Sparse relaxed regularised regression.
name: sr3
