equations:
  gut: -ka*gut
  A: ka*gut - CL*(WT/70)^0.75*A/V
observe:
  DV: {value: A/V, scale: log}
initial: {gut: 0, A: 0}
events:
  - add: {gut: AMT}
parameters:
  ka: {population: lognormal, guess: 1}
  CL: {population: lognormal}
  V: {population: lognormal}
report:
  half_life: log(2)*V/CL
