# The Matern process's exact Markov form, for method=paper: linear in time, and slower than splines.
name: markov
polish: false
