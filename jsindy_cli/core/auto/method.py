import numpy as np
from dataclasses import replace
from jsindy_cli.core.auto.starts import *
from jsindy_cli.core.auto.ladder import *
from jsindy_cli.core.auto.prior import support_prior
from jsindy_cli.core.auto.selection import posterior_supports
from jsindy_cli.core.posterior import build_fit

def start(settings, prior, smoothing, patient):
    problem = smoothing.problem
    estimate = Estimate(smoothing.state, np.zeros(len(problem.candidates)))
    scales = measure(problem, estimate, smoothing.length, smoothing.variance, 0.3)
    estimate = Estimate(estimate.state, regress(problem, estimate, problem.candidates, scales))
    ladder = Ladder(settings, prior, smoothing.mesh, problem, smoothing.noise, scales, estimate, problem.candidates, patient)
    ladder.begin(); ladder.climb(SCREEN)
    return ladder

def fit_auto(observations, library, settings, progress):
    noise = Noise.initial(observations, settings.noise)
    kernel, smoothing = first_look(library, noise)
    prior = support_prior(library)
    if kernel.resolved: ladders = [start(settings, prior, smoothing, False)]
    else:
        ladders = []
        for l in (0.5, 0.7, 1.0):
            for share in (0.05, 0.15):
                if T.log: print("start", l, share)
                ladders.append(start(settings, prior, assumed(library, smoothing.noise, l * kernel.step, share), True))
    ladder = min(ladders, key=lambda l: l.best.surprise)
    ladder.climb(TIGHTEST); ladder.loosen()
    rung = ladder.best
    fit = build_fit(rung.posterior, rung.next_noise.sd, ladder.losses)
    fit.details.update(tightness=rung.tightness, surprise=rung.surprise, solves=len(ladder.losses), p=posterior_supports(rung.choice)[0][0])
    return fit
