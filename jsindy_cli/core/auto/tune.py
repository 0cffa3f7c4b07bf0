import os
from types import SimpleNamespace
T = SimpleNamespace(pen=-0.5, deg=1.0, const=0.5, own=0.5, other=0.5, share=1.0, sharemax=1, scale=3.0, per=3.0, budget=0.25, top=1/3000,anyway=1.,short=1e4,topmax=1.,warm=(15.,),tension=2.,stride=100.,tol=2.,loose=.01,gain=1.,swing2=1e-4,
    swing=1e-7, floor=3e3, steps=10., agree=2, forward=1, slack=0.5, tries=3, early=2, lam=100.0, log=0, margin=4.0, reach=4.0, expand=8, first=300.0)
T.__dict__.update(eval("dict(%s)" % os.environ.get("TUNE", "")))
