"""How good a fit is, in the words that the terminal and the report share."""

import math

import numpy as np

from jsindy_cli.common.text import counted, tidy
from jsindy_cli.core.types.fit import Check, Fit, FrontierModel, NoiseModel, PredictionScore
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.store.fit_file import StoredFit

_BETWEEN = {"linear": "linear", "hold": "held", "smooth": "smooth"}
_MOST_LISTED = 8  # fill a line or two; the tables have the rest


def is_chosen(finalist: FrontierModel, fit: Fit) -> bool:
    """A frontier has one model of each size."""
    return finalist.terms == int(np.count_nonzero(fit.model.coefficients))


def percent(share: float) -> str:
    """To two digits, but with no exponent on a large one."""
    value = 100 * share
    return f"{value:.0f} %" if 10 <= abs(value) < 1e6 else f"{value:.2g} %"


def unexplained(finalist: FrontierModel) -> str:
    """The share of the variance that its free run misses."""
    return percent(1 - finalist.r2) if math.isfinite(finalist.r2) else "diverges"


def errors(stored: StoredFit, score: Check | PredictionScore | None) -> list[str]:
    """Each column's name and root mean square error. A prediction may lack some columns."""
    if score is None:
        return []
    texts = [f"{error:.3g}" if math.isfinite(error) else "diverges" for error in score.rmse]
    if isinstance(score, PredictionScore):
        texts = [
            text + f" (r2 {r2:.{2 if r2 < 0.9 else 4}g})" * math.isfinite(r2)
            for text, r2 in zip(texts, score.r2, strict=True)
        ]
    shown = np.isfinite(score.rmse) | isinstance(score, Check)
    named = zip(stored.observations.channels, texts, shown, strict=True)
    return [f"{tidy(name)} {text}" for name, text, is_shown in named if is_shown]


def scores(stored: StoredFit) -> list[tuple[str, str]]:
    """The errors of the free run and of the predictions, and the likelihood, by their labels."""
    check, likelihood, facts = stored.fit.check, stored.fit.likelihood, []
    if check is not None:
        own = ", ".join(_first(errors(stored, check)))
        facts.append(("Free run (RMS error)", f"{own}; {window_text(stored)}"))
        for label, score in ("Held-out data", check.held_out), ("Test record", check.test):
            if score is not None:
                text = ", ".join(_first(errors(stored, score))) or "diverges"
                facts.append((f"{label} (RMS error)", text))
    if likelihood is not None and math.isfinite(likelihood.nll):
        text = (
            f"nll {likelihood.nll:.2f} with {counted(likelihood.numbers, 'number')}; "
            f"AIC {likelihood.aic:.1f}, BIC {likelihood.bic:.1f}"
        )
        facts.append(("Likelihood", text))
    return facts


def window_text(stored: StoredFit) -> str:
    """How far the free run goes on its own."""
    check, runs = stored.fit.check, len(stored.observations.runs)
    if check is None:
        return ""
    length = f"{check.window:.4g}" if check.window < 1e4 else f"{check.window:.0f}"
    length = tidy(f"{length} {stored.time_axis.unit or 'time units'}")
    if len(check.restarts.run) > runs:
        return f"restarted after at most {length}"
    if runs > 1:
        return f"over each whole run, up to {length}"
    return f"over the whole record of {length}"


def noise_levels(stored: StoredFit) -> list[str]:
    """The standard deviation and the shape of the noise: by column, or once if all are plain."""
    noise, names = stored.fit.noise_model, map(tidy, stored.observations.channels)
    if (stated := stored.observations.stated_shape[1]).any():
        rows, texts = stored.observations, []
        for c, (name, sd) in enumerate(zip(names, stored.fit.noise_sd, strict=True)):
            kind = (
                "on a logarithmic scale"
                if rows.channels[c] in rows.logarithmic
                else "as stated, in the mean"
            )
            texts.append(
                f"{name} {sd:.3g}; {kind}"
                if stated[c] or noise is None
                else f"{name} {_noise_text(noise, c)}"
            )
        return texts
    if noise is not None and np.any([noise.share, noise.correlation, noise.heavy_tails]):
        return [f"{name} {_noise_text(noise, c)}" for c, name in enumerate(names)]
    levels = (f"{name} {sd:.3g}" for name, sd in zip(names, stored.fit.noise_sd, strict=True))
    return [", ".join(levels) + ("" if noise is None else "; white, of constant size")]


def outliers(stored: StoredFit) -> list[str]:
    """Each discounted measurement."""
    rows = stored.observations
    return [
        f"{tidy(rows.channels[rows.channel[n]])} = {rows.value[n]:.6g} at t = {rows.time[n]:.10g}"
        + f" of run {tidy(rows.runs[rows.run[n]])}" * (len(rows.runs) > 1)
        for n in stored.fit.discounted
    ]


def grounds(stored: StoredFit) -> list[tuple[str, str]]:
    """What the verdict rests on, as labels and texts. What does not apply is left out."""
    levels = noise_levels(stored) if stored.fit.noise_model else []
    facts = {
        **dict(scores(stored)),
        "Noise (standard deviation)": "; ".join(_first(levels)),
        "Inputs between samples": inputs_text(stored.observations.inputs),
        "Discounted as outliers": ", ".join(_first(outliers(stored))),
    }
    return [(label, text) for label, text in facts.items() if text]


def inputs_text(inputs: Inputs | None) -> str:
    kinds = [] if inputs is None else [(inputs.names[j], inputs.kinds[j]) for j in inputs.changing]
    return ", ".join(f"{tidy(name)} {_BETWEEN[kind]}" for name, kind in kinds)


def _first(entries: list[str]) -> list[str]:
    more = len(entries) - _MOST_LISTED
    return entries if more <= 1 else [*entries[:_MOST_LISTED], f"and {more} more"]


def _noise_text(noise: NoiseModel, channel: int) -> str:
    sd, share, correlation = noise.sd[channel], noise.share[channel], noise.correlation[channel]
    levels = [f"{sd:.3g}"] if sd or not share else []
    levels += [f"{percent(share)} of the value"] if share else []
    parts = [" and ".join(levels)]
    if correlation:
        digits = 2 if abs(correlation) < 0.99 else 4
        parts.append(f"correlated from sample to sample ({correlation:.{digits}g})")
    if noise.heavy_tails[channel]:
        parts.append("with heavy tails")
    return ", ".join(parts)
