"""The kernel of greatest marginal likelihood, one for all states."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.methods.paper.likelihood import dense_whitener, matern_whitener
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import KernelSettings

# The noise's variance over the kernel's. Rounding sets the first limit. Past the second, the
# trajectory could no longer leave the constant.
_RATIO_LIMITS = 1e-10, 10.0
_STARTING_RATIOS = 1e-1, 1e-4  # noisy data, and clean ones
_STARTING_SCALES = 7  # from the sampling step to the whole run
# Of the kernel's variance and its constant, over the data's spread and mean square.
_VARIANCE_LIMITS = 1e-8, 1e8


@dataclass(frozen=True)
class Kernel:
    """The paper's c0, c1, l and sigma^2."""

    constant: float
    variance: float
    length_scale: float
    noise_variance: float


class KernelLikelihood:
    """The marginal likelihood of the measurements under a Gaussian process."""

    def __init__(self, observations: Observations, settings: KernelSettings) -> None:
        vectors = observations.matrix[observations.channel]
        # Whitening the values about their levels keeps a large offset from drowning them.
        self.levels = np.linalg.lstsq(vectors, observations.value)[0]
        self.centred = observations.value - vectors @ self.levels
        if settings.name == "matern":
            whiten = matern_whitener(observations, self.centred, settings.smoothness)
        else:
            whiten = dense_whitener(observations, self.centred, settings.name, settings.smoothness)
        self._whiten = cache(whiten)

    def terms(
        self, constant: float, variance: float, length_scale: float, ratio: float
    ) -> tuple[float, float]:
        """The squared Mahalanobis norm of the measurements, and their covariance's log det."""
        log_det, gram = self._whiten(length_scale, ratio)
        precisions, axes = np.linalg.eigh(gram[:-1, :-1] / variance)
        precisions = np.maximum(precisions, 0.0)
        pull, levels = axes.T @ gram[:-1, -1] / variance, axes.T @ self.levels
        growth = 1 + constant * precisions
        by_level = (precisions * levels**2 + 2 * levels * pull - constant * pull**2) / growth
        return (
            float(gram[-1, -1] / variance + by_level.sum()),
            float(log_det + len(self.centred) * np.log(variance) + np.log(growth).sum()),
        )


def fit_kernel(observations: Observations, settings: KernelSettings) -> Kernel:
    """Fit what `settings` leaves as None, from the best point of a coarse grid."""
    likelihood = KernelLikelihood(observations, settings)
    rows = len(observations.value)
    gain = float(np.square(observations.matrix).sum(axis=1).mean())
    power = float(np.mean(observations.value**2)) / gain or 1.0
    spread = max(float(np.mean(likelihood.centred**2)) / gain, 1e-20 * power)
    gaps = np.diff(observations.time)[np.diff(observations.run) == 0]
    step, span = float(np.median(gaps[gaps > 0])), float(np.diff(observations.spans).max())

    def unpack(logs: Floats) -> tuple[float, float, float, float]:
        constant, variance, length_scale, ratio = map(float, np.exp(logs))
        constant = constant if settings.constant is None else settings.constant
        variance = settings.variance or variance
        if settings.noise_variance is not None:
            ratio = max(settings.noise_variance / variance, _RATIO_LIMITS[0] * gain)
        return constant, variance, settings.length_scale or length_scale, ratio

    def cost(logs: Floats) -> float:
        return sum(likelihood.terms(*unpack(logs))) / rows

    def start(length_scale: float, ratio: float) -> Floats:
        logs = np.log([power, spread, length_scale, ratio * gain])
        # At a given ratio, the best variance makes the Mahalanobis norm equal the rows.
        logs[1] += np.log(max(likelihood.terms(*unpack(logs))[0] / rows, _VARIANCE_LIMITS[0]))
        return logs

    limits = [
        power * np.array(_VARIANCE_LIMITS),
        spread * np.array(_VARIANCE_LIMITS),
        (step / 4, 2 * span),
        gain * np.array(_RATIO_LIMITS),
    ]
    scales = np.geomspace(step, span, _STARTING_SCALES)
    best = min((start(scale, ratio) for scale in scales for ratio in _STARTING_RATIOS), key=cost)
    options = {"eps": 1e-5, "ftol": 1e-11, "gtol": 1e-6, "maxiter": 100, "maxls": 10}
    result = minimize(cost, best, method="L-BFGS-B", bounds=np.log(limits), options=options)
    constant, variance, length_scale, ratio = unpack(result.x)
    noise = ratio * variance if settings.noise_variance is None else settings.noise_variance
    return Kernel(constant, variance, length_scale, noise)
