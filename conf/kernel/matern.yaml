# A constant plus a Matern kernel. What is null is fitted.
name: matern
smoothness: 5.5
constant: null
variance: null
length_scale: null
noise_variance: null
