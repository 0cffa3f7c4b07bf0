# A constant plus a Gaussian kernel, for basis=dense. What is null is fitted.
name: rbf
constant: null
variance: null
length_scale: null
noise_variance: null
