# The Hydra application that `jsindy sweep` starts. A job is one chunk of fits.
defaults:
  - _self_
  - override hydra/launcher: joblib
  - override hydra/hydra_logging: disabled
  - override hydra/job_logging: disabled

chunk: 0

hydra:
  job:
    name: jsindy
    chdir: false
  output_subdir: null
  sweep:
    dir: ${oc.env:JSINDY_LAUNCH,.}
    subdir: .
