"""Makes trial.csv: 36 subjects in NONMEM's layout, each with three oral doses and five samples.

ka = 1.1, CL = 4 (WT/70)^0.75 and V = 35 vary between subjects by 0.4, 0.3 and 0.2 in the logarithm.
The noise is 0.1 on that scale.
"""

from pathlib import Path

import numpy as np

random = np.random.default_rng(7)
lines = ["ID,TIME,AMT,II,ADDL,DV,EVID,WT"]
# Standardised, so that these subjects have the stated mean and spread.
draws = random.normal(size=(36, 3))
effects = (draws - draws.mean(0)) / draws.std(0) * [0.4, 0.3, 0.2]
for subject, effect in enumerate(effects, 1):
    weight = round(random.uniform(45, 110))
    ka, cl, v = np.array([1.1, 4 * (weight / 70) ** 0.75, 35]) * np.exp(effect)
    lines.append(f"{subject},0,200,12,2,0,1,{weight}")
    for time in np.round(np.array([0.6, 2, 8, 27, 38]) * random.uniform(0.92, 1.08, 5), 2):
        since = np.maximum(time - np.array([0, 12, 24]), 0)
        conc = 200 * ka / (v * ka - cl) * (np.exp(-cl / v * since) - np.exp(-ka * since)).sum()
        lines.append(
            f"{subject},{time:g},0,0,0,{conc * np.exp(random.normal(0, 0.1)):.3g},0,{weight}"
        )
Path(__file__).with_name("trial.csv").write_text("\n".join(lines) + "\n")
