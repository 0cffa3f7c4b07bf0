# Bagged STLSQ.
name: ensemble
threshold: 0.1
ridge: 0.01
bags: 200
