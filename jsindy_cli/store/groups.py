"""The HDF5 groups that fit.h5 and data.h5 share.

Each name is spelled out here, so that renaming a field of a class cannot change a file.
"""

import numpy as np

from jsindy_cli.core.types.inputs import INTERPOLATIONS
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.data.table import TimeAxis
from jsindy_cli.equations.model import Model
from jsindy_cli.equations.serial import spec_from_json, spec_to_json, version_of
from jsindy_cli.store.hdf5 import (
    Group,
    get_array,
    get_choices,
    get_text,
    get_texts,
    put_arrays,
    put_texts,
)
from jsindy_cli.store.records import Curve, Simulation, Study, joined_band
from jsindy_cli.store.sweep_folder import finite


def put_time_axis(group: Group, axis: TimeAxis) -> None:
    put_texts(group, name=axis.name, unit=axis.unit, origin=axis.origin)


def get_time_axis(group: Group) -> TimeAxis:
    return TimeAxis(get_text(group, "name"), get_text(group, "unit"), get_text(group, "origin"))


def put_observations(group: Group, rows: Observations) -> None:
    put_texts(group, states=rows.states, channels=rows.channels, runs=rows.runs)
    put_arrays(
        group,
        matrix=rows.matrix,
        run=rows.run,
        time=rows.time,
        channel=rows.channel,
        value=rows.value,
    )
    if rows.inputs is not None:
        put_inputs(group.create_group("inputs"), rows.inputs)
    if rows.records is not None:
        put_inputs(group.create_group("records"), rows.records)
    if rows.logarithmic:
        put_texts(group, logarithmic=rows.logarithmic)
    optional = {
        "censored": rows.censored,
        "origins": rows.origins,
        "columns": rows.columns,
        "relative_sd": rows.relative_sd,
        "rests": rows.rests,
    }
    put_arrays(group, **{name: values for name, values in optional.items() if values is not None})


def version_for(rows: Observations | None, *models: Model) -> int:
    """The first format version that holds them."""
    versions = [1, *(version_of(model.spec) for model in models)]
    if rows is not None:
        versions += [2] * (rows.censored is not None)
        versions += [3] * (rows.relative_sd is not None or rows.rests is not None)
    return max(versions)


def get_observations(group: Group) -> Observations:
    return Observations(
        states=get_texts(group, "states"),
        channels=get_texts(group, "channels"),
        matrix=get_array(group, "matrix"),
        run=get_array(group, "run"),
        time=get_array(group, "time"),
        channel=get_array(group, "channel"),
        value=get_array(group, "value"),
        runs=get_texts(group, "runs"),
        inputs=get_inputs(group["inputs"]) if "inputs" in group else None,
        censored=get_array(group, "censored") if "censored" in group else None,
        origins=get_array(group, "origins") if "origins" in group else None,
        records=get_inputs(group["records"]) if "records" in group else None,
        columns=get_array(group, "columns") if "columns" in group else None,
        relative_sd=get_array(group, "relative_sd") if "relative_sd" in group else None,
        logarithmic=get_texts(group, "logarithmic") if "logarithmic" in group else (),
        rests=get_array(group, "rests") if "rests" in group else None,
    )


def put_inputs(group: Group, inputs: Inputs) -> None:
    """`between` is always one word, which is what every reader of this format expects."""
    shared = inputs.kinds[0] if len(set(inputs.kinds)) == 1 else "linear"
    put_texts(group, names=inputs.names, between=shared)
    if not isinstance(inputs.between, str):
        put_texts(group, kinds=inputs.kinds)
    put_arrays(group, run=inputs.run, time=inputs.time, values=inputs.values)


def get_inputs(group: Group) -> Inputs:
    (shared,) = get_choices(group, "between", INTERPOLATIONS)
    return Inputs(
        names=get_texts(group, "names"),
        run=get_array(group, "run"),
        time=get_array(group, "time"),
        values=get_array(group, "values"),
        between=get_choices(group, "kinds", INTERPOLATIONS) if "kinds" in group else shared,
    )


def put_model(group: Group, model: Model) -> None:
    spec = model.spec
    put_texts(group, library=spec_to_json(spec))
    put_arrays(group, coefficients=model.coefficients, parameters=model.parameters)
    # These label the arrays for other readers; jsindy reads the library.
    put_texts(
        group,
        states=spec.states,
        terms=[term.name for term in spec.terms],
        parameter_names=spec.parameters,
    )


def get_model(group: Group) -> Model:
    return Model(
        spec=spec_from_json(get_text(group, "library")),
        coefficients=get_array(group, "coefficients"),
        parameters=get_array(group, "parameters"),
    )


def put_curves(group: Group, curves: tuple[Curve, ...]) -> None:
    """End to end, so that a hundred short curves cost no more than one long one."""
    ends = [np.nan if curve.diverged_at is None else curve.diverged_at for curve in curves]
    put_arrays(
        group,
        time=np.concatenate([curve.time for curve in curves] or [np.empty(0)]),
        values=np.concatenate([curve.values for curve in curves] or [np.empty((0, 0))]),
        length=np.array([len(curve.time) for curve in curves], dtype=int),
        run=np.array([curve.run for curve in curves], dtype=int),
        diverged_at=np.array(ends, dtype=float),
    )
    if (band := joined_band(curves)) is not None:
        put_arrays(group, lower=band[0], upper=band[1])


def get_curves(group: Group) -> tuple[Curve, ...]:
    time, values, length = (get_array(group, name) for name in ("time", "values", "length"))
    stops = np.cumsum(length)
    runs, ends = get_array(group, "run"), get_array(group, "diverged_at")
    band = [get_array(group, name) for name in ("lower", "upper") if name in group]
    return tuple(
        Curve(time[own], values[own], int(run), finite(end), *(edge[own] for edge in band))
        for own, run, end in zip(map(slice, stops - length, stops), runs, ends, strict=True)
    )


def put_simulation(group: Group, simulation: Simulation) -> None:
    put_model(group.create_group("model"), simulation.model)
    put_arrays(group, x0=np.asarray(simulation.x0, dtype=float))
    put_curves(group, simulation.curves)


def get_simulation(group: Group) -> Simulation:
    return Simulation(get_model(group["model"]), get_array(group, "x0"), get_curves(group))


_STUDY_ARRAYS = "typical", "bin_channel", "bin_time", "percentiles", "covariate_values"


def put_study(group: Group, study: Study) -> None:
    put_arrays(group, **{name: getattr(study, name) for name in _STUDY_ARRAYS})
    put_texts(group, covariates=study.covariates)
    put_curves(group.create_group("curves"), study.curves)


def get_study(group: Group) -> Study:
    arrays = {name: get_array(group, name) for name in _STUDY_ARRAYS}
    return Study(
        curves=get_curves(group["curves"]), covariates=get_texts(group, "covariates"), **arrays
    )
