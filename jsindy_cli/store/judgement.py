"""The groups of fit.h5 that judge a fit: its check, likelihood, profiles, noise and frontier."""

from dataclasses import astuple, replace
from typing import get_args

import numpy as np

from jsindy_cli.core.types.fit import (
    Alternative,
    Check,
    FrontierModel,
    Likelihood,
    NoiseModel,
    Parting,
    PredictionScore,
    Profile,
    Restarts,
    Verdict,
)
from jsindy_cli.equations.model import Model, ModelSpec
from jsindy_cli.store import groups
from jsindy_cli.store.hdf5 import Group, get_array, get_choices, get_text, put_arrays, put_texts


def put_check(group: Group, check: Check) -> None:
    put_texts(group, verdict=check.verdict, message=check.message)
    put_arrays(group, rmse=check.rmse, r2=check.r2)
    group["window"] = float(check.window)
    put_arrays(
        group.create_group("restarts"),
        run=check.restarts.run,
        first=check.restarts.first,
        last=check.restarts.last,
        state=check.restarts.state,
    )
    for name, score in ("held_out", check.held_out), ("test", check.test):
        if score is not None:
            put_arrays(group.create_group(name), rmse=score.rmse, r2=score.r2)


def get_check(group: Group) -> Check:
    (verdict,) = get_choices(group, "verdict", get_args(Verdict))
    return Check(
        verdict=verdict,
        message=get_text(group, "message"),
        window=float(get_array(group, "window")),
        rmse=get_array(group, "rmse"),
        r2=get_array(group, "r2"),
        restarts=Restarts(
            run=get_array(group, "restarts/run"),
            first=get_array(group, "restarts/first"),
            last=get_array(group, "restarts/last"),
            state=get_array(group, "restarts/state"),
        ),
        held_out=_get_score(group["held_out"]) if "held_out" in group else None,
        test=_get_score(group["test"]) if "test" in group else None,
    )


def _get_score(group: Group) -> PredictionScore:
    return PredictionScore(get_array(group, "rmse"), get_array(group, "r2"))


def put_likelihood(group: Group, likelihood: Likelihood) -> None:
    group["nll"] = float(likelihood.nll)
    group["numbers"], group["count"] = int(likelihood.numbers), int(likelihood.count)


def get_likelihood(group: Group) -> Likelihood:
    nll, numbers, count = (get_array(group, name) for name in ("nll", "numbers", "count"))
    return Likelihood(float(nll), int(numbers), int(count))


def put_profiles(group: Group, profiles: tuple[Profile, ...]) -> None:
    put_arrays(
        group,
        parameter=[int(profile.parameter) for profile in profiles],
        length=[len(profile.values) for profile in profiles],
        values=np.concatenate([profile.values for profile in profiles]),
        heights=np.concatenate([profile.heights for profile in profiles]),
    )


def get_profiles(group: Group) -> tuple[Profile, ...]:
    stops = np.cumsum(get_array(group, "length"))[:-1]
    curves = (np.split(get_array(group, name), stops) for name in ("values", "heights"))
    return tuple(map(Profile, get_array(group, "parameter").tolist(), *curves))


def put_noise_model(group: Group, noise: NoiseModel) -> None:
    put_arrays(
        group,
        sd=noise.sd,
        share=noise.share,
        correlation=noise.correlation,
        heavy_tails=np.asarray(noise.heavy_tails, dtype=np.int8),
    )


def get_noise_model(group: Group) -> NoiseModel:
    return NoiseModel(
        sd=get_array(group, "sd"),
        share=get_array(group, "share"),
        correlation=get_array(group, "correlation"),
        heavy_tails=get_array(group, "heavy_tails") != 0,
    )


def put_frontier(group: Group, frontier: tuple[FrontierModel, ...], spec: ModelSpec) -> None:
    """The fit's own `library` can be large, and is not repeated for the models over it."""
    put_arrays(
        group,
        size=[finalist.terms for finalist in frontier],
        r2=np.array([finalist.r2 for finalist in frontier], dtype=float),
    )
    for index, finalist in enumerate(frontier):
        model, place = finalist.model, group.create_group(f"models/{index}")
        if model.spec == spec:
            put_arrays(place, coefficients=model.coefficients, parameters=model.parameters)
        else:
            groups.put_model(place, model)


def get_frontier(group: Group, spec: ModelSpec) -> tuple[FrontierModel, ...]:
    def model(place: Group) -> Model:
        if "library" in place:
            return groups.get_model(place)
        return Model(spec, get_array(place, "coefficients"), get_array(place, "parameters"))

    scores = get_array(group, "r2").tolist()
    return tuple(FrontierModel(model(group[f"models/{n}"]), r2) for n, r2 in enumerate(scores))


def put_rival(group: Group, other: Alternative) -> None:
    assert other.law is not None
    groups.put_model(group, other.law)
    if other.parting is not None:
        put_arrays(group, parting=np.array(astuple(other.parting), dtype=float))


def get_rival(group: Group, other: Alternative) -> Alternative:
    other = replace(other, law=groups.get_model(group))
    if "parting" not in group:
        return other
    variable, *rest = get_array(group, "parting").tolist()
    return replace(other, parting=Parting(int(variable), *rest))
