# Normal errors of constant size: `sigma`, or `ratio` times the spread of all entries.
sigma: null
ratio: null
