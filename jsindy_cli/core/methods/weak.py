"""The baseline: PySINDy's weak SINDy, plain or ensembled, on our observations and library."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import MethodSettings
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import Model, ModelSpec

WEAK_METHODS = ("weak", "weak_ensemble")
_WINDOW = 0.1  # PySINDy's test functions each cover this share of a run
_MOST_DRAWS = 100_000  # more would take PySINDy hours


def weak_model(observations: Observations, spec: ModelSpec, method: MethodSettings) -> Model:
    """The test functions and the bags are drawn alike on every call."""
    pysindy = require_pysindy()
    _check_settings(method)
    _check_library(spec)
    optimizer = pysindy.STLSQ(threshold=method.threshold, alpha=method.ridge)
    if method.name == "weak_ensemble":
        optimizer = pysindy.EnsembleOptimizer(optimizer, bagging=True, n_models=method.bags)
    integrals, slopes = [], []
    with _seeded(), warnings.catch_warnings():
        # An empty equation shows in the result, and the other is about PySINDy's own arrays.
        warnings.filterwarnings("ignore", "Sparsity parameter is too big|2 axes labeled")
        for run, (times, states) in enumerate(_tables(observations)):
            inputs = [observations.inputs.at(times, run)] if observations.inputs else []
            features = _features(spec, np.column_stack([states, *inputs, times]))
            weak = pysindy.WeakPDELibrary(
                function_library=pysindy.IdentityLibrary(),
                spatiotemporal_grid=times[:, None],
                K=method.test_functions,
            )
            integrals.append(np.asarray(weak.fit_transform(features)))
            slopes.append(weak.convert_u_dot_integral(states))
        optimizer.fit(np.concatenate(integrals), np.concatenate(slopes))
    return Model(spec, np.array(optimizer.coef_, dtype=float), np.zeros(0))


def require_pysindy() -> Any:
    try:
        import pysindy
    except ImportError as error:
        raise InputError(
            "The weak SINDy baseline needs PySINDy. Install jsindy with its `baselines` extra: "
            'pip install ".[baselines]" in the checkout.'
        ) from error
    return pysindy


@contextlib.contextmanager
def _seeded() -> Iterator[None]:
    """PySINDy draws from NumPy's global generator, which the caller gets back as it was."""
    state = np.random.get_state()
    np.random.seed(0)
    try:
        yield
    finally:
        np.random.set_state(state)


def _unsuited(cause: str) -> InputError:
    return InputError(f"The weak SINDy baseline {cause}. Use method=auto for these data.")


def _check_settings(method: MethodSettings) -> None:
    for key in ("test_functions", "bags"):
        if not 1 <= getattr(method, key) <= _MOST_DRAWS:
            raise InputError(f"method.{key} must be from 1 to {_MOST_DRAWS:,}.")
    for key in ("threshold", "ridge"):
        if not 0 <= getattr(method, key) < np.inf:
            raise InputError(f"method.{key} must be a finite number, 0 or more.")


def _check_library(spec: ModelSpec) -> None:
    if spec.order != 1:
        raise _unsuited(f"fits first-order equations, and these have order={spec.order}")
    if spec.parameters or spec.has_known:
        raise _unsuited("takes no known terms or named parameters")
    if not spec.terms or not spec.candidates.all():
        raise _unsuited("searches the same terms for every state")


def _features(spec: ModelSpec, variables: Floats) -> Floats:
    with np.errstate(all="ignore"):
        features: Floats = Field.of(spec).features(variables)
    for term, column in zip(spec.terms, features.T, strict=True):
        if not np.isfinite(column).all():
            raise InputError(f"The term {term.name} is undefined on some of the data.")
    return features


def _tables(observations: Observations) -> list[tuple[Floats, Floats]]:
    """Each run's times, and its states as (times, states)."""
    count = len(observations.states)
    if not np.array_equal(observations.matrix, np.eye(count)):
        raise _unsuited("needs every state measured, each in a column of its own")
    tables = []
    for run in range(len(observations.runs)):
        rows = observations.run == run
        times, place = np.unique(observations.time[rows], return_inverse=True)
        states = np.full((len(times), count), np.nan)
        states[place, observations.channel[rows]] = observations.value[rows]
        if np.isnan(states).any() or states.size != np.count_nonzero(rows):
            raise _unsuited("needs exactly one value of every state at every time")
        # PySINDy draws a test function anew until it covers samples, if need be for ever.
        width = _WINDOW * (times[-1] - times[0])
        starts = np.linspace(times[0], times[-1] - width, 101)
        covered = np.searchsorted(times, starts + width) - np.searchsorted(times, starts, "right")
        if np.median(covered) < 3:
            raise _unsuited("needs at least three samples in each tenth of a run")
        tables.append((times, states))
    return tables
