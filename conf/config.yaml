# Later layers win: the groups, the system file, the experiment, its `paper` block, the command
# line. A null takes the system file's value, or else the default in docs/config.md.
defaults:
  - _self_
  - obs: full
  - noise: gaussian
  - library: polynomial
  - method: auto
  - kernel: matern
  - basis: spline
  - solver: accelerated
  - sparsifier: evidence
  - experiment: null

# Overrides, as they would be typed, that apply with method=paper alone. An experiment adds its
# own. Those under a key such as `sparsifier=sr3` apply only with that option.
paper:
  sparsifier: stlsq
  solver: authors
