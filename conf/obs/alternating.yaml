# One state at a time, for `block` samples each.
name: alternating
block: 10
