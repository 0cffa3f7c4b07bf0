# Sequentially thresholded least squares.
name: stlsq
threshold: 0.1
ridge: 0.01
