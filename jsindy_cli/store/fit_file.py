"""fit.h5: a fit, its data, and all that a report shows of it. docs/files.md gives the layout."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jsindy_cli.core.types.fit import (
    Alternative,
    Derived,
    Fit,
    Notice,
    Population,
    Starts,
    Uncertainty,
)
from jsindy_cli.core.types.inputs import INTERPOLATIONS, Interpolation
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.data.table import TimeAxis
from jsindy_cli.store import groups, hdf5, judgement
from jsindy_cli.store.data_file import StoredData, get_record, put_record
from jsindy_cli.store.hdf5 import Group, get_array, get_text, get_texts, put_arrays, put_texts
from jsindy_cli.store.records import Curve, Portrait, Simulation, Study

FIT_FILE = "fit.h5"


@dataclass(frozen=True, eq=False)
class StoredFit:
    """`config` is the resolved config as YAML. `metrics` and `seconds` are as in `fit --json`."""

    fit: Fit
    observations: Observations
    config: str = ""
    seed: int = 0
    metrics: dict[str, Any] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    truth: Simulation | None = None
    forecast: Curve | None = None  # on from the last sample
    portrait: Portrait | None = None
    time_axis: TimeAxis = field(default_factory=TimeAxis)
    versions: dict[str, str] = field(default_factory=hdf5.library_versions)
    free_run: tuple[Curve, ...] = ()  # for the windows of `fit.check` that are drawn
    test: StoredData | None = None  # a record that the fit never saw, and the free run on it
    parameter_table: str = ""  # a PEtab problem's, with the estimates
    study: Study | None = None

    @property
    def hidden(self) -> tuple[str, ...]:
        """The declared states that no column holds as it is."""
        rows, sensors = self.observations, dict(self.fit.model.spec.structure.sensors)
        held = np.abs(rows.matrix).T @ [name not in sensors for name in rows.channels]
        declared = zip(self.fit.model.spec.declared, held, strict=False)
        return tuple(name for name, is_held in declared if not is_held and name not in sensors)

    @property
    def input_kinds(self) -> tuple[Interpolation, ...]:
        """How the fit took each input to vary between samples. Every file has this."""
        return () if self.observations.inputs is None else self.observations.inputs.kinds


def write_fit(path: Path, stored: StoredFit, overwrite: bool = False) -> Path:
    models = stored.fit.model, *([stored.truth.model] if stored.truth else [])
    version = groups.version_for(stored.observations, *models)
    with hdf5.created(
        path, "fit", stored.config, stored.seed, stored.versions, overwrite, version
    ) as file:
        _put_fit(file, stored.fit)
        _put_judgement(file, stored.fit)
        groups.put_observations(file.create_group("observations"), stored.observations)
        groups.put_time_axis(file.create_group("time_axis"), stored.time_axis)
        hdf5.put_mapping(file, "metrics", stored.metrics)
        hdf5.put_mapping(file, "seconds", stored.seconds)
        if stored.truth is not None:
            groups.put_simulation(file.create_group("truth"), stored.truth)
        if stored.forecast is not None:
            groups.put_curves(file.create_group("forecast"), (stored.forecast,))
        if stored.portrait is not None:
            groups.put_curves(file.create_group("portrait/model"), stored.portrait.model)
            groups.put_curves(file.create_group("portrait/truth"), stored.portrait.truth)
        if stored.free_run:
            groups.put_curves(file.create_group("free_run"), stored.free_run)
        if stored.study is not None:
            groups.put_study(file.create_group("study"), stored.study)
        if stored.parameter_table:
            put_texts(file, parameter_table=stored.parameter_table)
        if stored.test is not None:
            put_record(file.create_group("test"), stored.test)
    return path


def read_fit(path: Path) -> StoredFit:
    """`path` is the file, or the folder that holds it."""
    with hdf5.opened(path / FIT_FILE if path.is_dir() else path, "fit") as file:
        axis = groups.get_time_axis(file["time_axis"])
        return StoredFit(
            fit=_with_judgement(file, _get_fit(file)),
            observations=groups.get_observations(file["observations"]),
            config=file.attrs["config"],
            seed=int(file.attrs["seed"]),
            metrics=hdf5.get_mapping(file, "metrics"),
            seconds=hdf5.get_mapping(file, "seconds"),
            truth=groups.get_simulation(file["truth"]) if "truth" in file else None,
            forecast=groups.get_curves(file["forecast"])[0] if "forecast" in file else None,
            portrait=_get_portrait(file["portrait"]) if "portrait" in file else None,
            time_axis=axis,
            versions=json.loads(file.attrs["versions"]),
            free_run=groups.get_curves(file["free_run"]) if "free_run" in file else (),
            study=groups.get_study(file["study"]) if "study" in file else None,
            test=get_record(file["test"], axis) if "test" in file else None,
            parameter_table=get_text(file, "parameter_table") if "parameter_table" in file else "",
        )


def _put_fit(file: Group, fit: Fit) -> None:
    model = file.create_group("model")
    groups.put_model(model, fit.model)
    put_arrays(model, std_errors=fit.std_errors, inclusion=fit.inclusion)
    put_arrays(
        file.create_group("uncertainty"),
        covariance=fit.uncertainty.covariance,
        end_covariance=fit.uncertainty.end_covariance,
        end_cross=fit.uncertainty.end_cross,
    )
    others = np.array([other.coefficients for other in fit.alternatives], dtype=float)
    put_arrays(
        file.create_group("alternatives"),
        coefficients=others.reshape(len(others), *fit.model.coefficients.shape),
        probability=[other.probability for other in fit.alternatives],
    )
    put_arrays(
        file.create_group("trajectory"),
        run=fit.trajectory.run,
        start=fit.trajectory.start,
        width=fit.trajectory.width,
        coefficients=fit.trajectory.coefficients,
        variance=fit.trajectory.variance,
    )
    put_arrays(
        file.create_group("noise"),
        sd=fit.noise_sd,
        residuals=fit.residuals,
        discounted=np.asarray(fit.discounted, dtype=int),
    )
    put_texts(
        file.create_group("warnings"),
        code=[notice.code for notice in fit.warnings],
        message=[notice.message for notice in fit.warnings],
    )
    solve = file.create_group("solve")
    put_texts(solve, status=fit.status)
    put_arrays(solve, loss=fit.losses, stage=fit.loss_stage)
    hdf5.put_mapping(solve, "details", fit.details)
    solve["seconds"] = float(fit.solve_seconds)


def _get_fit(file: Group) -> Fit:
    codes, messages = get_texts(file, "warnings/code"), get_texts(file, "warnings/message")
    others = get_array(file, "alternatives/coefficients")
    chances = get_array(file, "alternatives/probability").tolist()
    return Fit(
        model=groups.get_model(file["model"]),
        trajectory=Trajectory(
            run=get_array(file, "trajectory/run"),
            start=get_array(file, "trajectory/start"),
            width=get_array(file, "trajectory/width"),
            coefficients=get_array(file, "trajectory/coefficients"),
            variance=get_array(file, "trajectory/variance"),
        ),
        status="converged" if get_text(file, "solve/status") == "converged" else "not_converged",
        uncertainty=Uncertainty(
            covariance=get_array(file, "uncertainty/covariance"),
            end_covariance=get_array(file, "uncertainty/end_covariance"),
            end_cross=get_array(file, "uncertainty/end_cross"),
        ),
        inclusion=get_array(file, "model/inclusion"),
        alternatives=tuple(Alternative(*pair) for pair in zip(others, chances, strict=True)),
        noise_sd=get_array(file, "noise/sd"),
        residuals=get_array(file, "noise/residuals"),
        discounted=get_array(file, "noise/discounted"),
        warnings=tuple(Notice(*pair) for pair in zip(codes, messages, strict=True)),
        losses=get_array(file, "solve/loss"),
        loss_stage=get_array(file, "solve/stage"),
        details=hdf5.get_mapping(file, "solve/details"),
        solve_seconds=float(get_array(file, "solve/seconds")),
    )


def _put_judgement(file: Group, fit: Fit) -> None:
    if fit.check is not None:
        judgement.put_check(file.create_group("check"), fit.check)
    if fit.noise_model is not None:
        judgement.put_noise_model(file.create_group("noise_model"), fit.noise_model)
    if fit.frontier:
        judgement.put_frontier(file.create_group("frontier"), fit.frontier, fit.model.spec)
    if fit.inputs_between:
        put_texts(file, inputs_between=fit.inputs_between)
    if fit.intervals is not None:
        put_arrays(file["uncertainty"], intervals=fit.intervals)
    if fit.profiles:
        judgement.put_profiles(file.create_group("uncertainty/profiles"), fit.profiles)
    if fit.likelihood is not None:
        judgement.put_likelihood(file.create_group("likelihood"), fit.likelihood)
    if (population := fit.population) is not None:
        put_arrays(
            file.create_group("population"),
            covariance=population.covariance,
            errors=population.errors,
            shrinkage=population.shrinkage,
            gains=population.gains,
        )
    if fit.starts is not None:
        put_arrays(file["solve"], starts=fit.starts.losses)
    if fit.derived:
        put_texts(
            derived := file.create_group("derived"), names=[each.name for each in fit.derived]
        )
        put_arrays(derived, estimates=np.array([[each.value, each.error] for each in fit.derived]))
    if fit.twins:
        put_arrays(file["alternatives"], twins=np.array(fit.twins))
    for index, other in enumerate(fit.alternatives):
        if other.law is not None:
            judgement.put_rival(file.create_group(f"alternatives/laws/{index}"), other)


def _with_judgement(file: Group, fit: Fit) -> Fit:
    """A file may lack any of these parts."""
    if "check" in file:
        fit = replace(fit, check=judgement.get_check(file["check"]))
    if "noise_model" in file:
        fit = replace(fit, noise_model=judgement.get_noise_model(file["noise_model"]))
    if "frontier" in file:
        fit = replace(fit, frontier=judgement.get_frontier(file["frontier"], fit.model.spec))
    if "inputs_between" in file:
        fit = replace(fit, inputs_between=hdf5.get_choices(file, "inputs_between", INTERPOLATIONS))
    if "uncertainty/intervals" in file:
        fit = replace(fit, intervals=get_array(file, "uncertainty/intervals"))
    if "uncertainty/profiles" in file:
        fit = replace(fit, profiles=judgement.get_profiles(file["uncertainty/profiles"]))
    if "likelihood" in file:
        fit = replace(fit, likelihood=judgement.get_likelihood(file["likelihood"]))
    if "population" in file:
        names = "covariance", "errors", "shrinkage", "gains"
        fit = replace(
            fit, population=Population(*(get_array(file["population"], n) for n in names))
        )
    if "solve/starts" in file:
        fit = replace(fit, starts=Starts(get_array(file, "solve/starts")))
    if "derived" in file:
        pairs = zip(
            get_texts(file, "derived/names"),
            get_array(file, "derived/estimates").tolist(),
            strict=True,
        )
        fit = replace(fit, derived=tuple(Derived(name, *estimate) for name, estimate in pairs))
    if "alternatives/twins" in file:
        fit = replace(fit, twins=tuple(get_array(file, "alternatives/twins")))
    if "alternatives/laws" in file:
        laws = file["alternatives/laws"]
        others = (
            judgement.get_rival(laws[str(index)], other) if str(index) in laws else other
            for index, other in enumerate(fit.alternatives)
        )
        fit = replace(fit, alternatives=tuple(others))
    return fit


def _get_portrait(group: Group) -> Portrait:
    return Portrait(groups.get_curves(group["model"]), groups.get_curves(group["truth"]))
