# Bagged STLSQ.
name: ensemble
