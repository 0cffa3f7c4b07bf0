# Each value is kept with probability `keep`.
name: dropout
keep: 0.5
