# B-splines: linear in time and memory.
name: spline
