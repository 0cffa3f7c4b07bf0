import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

from jsindy_cli import __version__
from jsindy_cli.data.table import TimeAxis
from jsindy_cli.store.fit_file import StoredFit, read_fit, write_fit
from tests.store import made_up
from tests.store.same import assert_same


def bare():
    """With every optional part left out, and nothing in the lists."""
    full = made_up.stored_fit()
    nothing = np.empty(0, dtype=int)
    fit = replace(
        full.fit,
        status="not_converged",
        inclusion=np.full_like(full.fit.inclusion, np.nan),
        alternatives=(),
        discounted=nothing,
        warnings=(),
        losses=np.empty(0),
        loss_stage=nothing,
        details={},
    )
    return StoredFit(fit, full.observations)


def diverged():
    full = made_up.stored_fit()
    curve = replace(full.forecast, lower=None, upper=None)
    empty = replace(curve, time=curve.time[:0], values=curve.values[:0], diverged_at=10.0)
    return replace(full, forecast=empty, portrait=replace(full.portrait, truth=()))


CASES = {
    "plain": made_up.stored_fit,
    "bare": bare,
    "diverged": diverged,
    "second order, runs and inputs": lambda: made_up.stored_fit(order=2, runs=3, inputs=("u", "v")),
    "judged": lambda: made_up.judged(made_up.stored_fit(), made_up.HOSTILE_NAMES[0]),
    "judged, with inputs of two kinds": lambda: made_up.judged(
        made_up.stored_fit(order=2, runs=2, inputs=("u", "v")), between=("smooth", "hold")
    ),
    "mixed and hidden": lambda: made_up.stored_fit(("a", "b", "c"), matrix=[[1, 2, 0]]),
    "hostile names": lambda: made_up.stored_fit(made_up.HOSTILE_NAMES),
    "dates": lambda: replace(made_up.stored_fit(), time_axis=TimeAxis("día", "days", "1978-01-22")),
}


@pytest.mark.parametrize("make", CASES.values(), ids=CASES)
def test_a_fit_comes_back_as_it_was_written(tmp_path, make):
    stored = make()
    write_fit(tmp_path / "résultats 1" / "fit.h5", stored)
    assert_same(read_fit(tmp_path / "résultats 1"), stored)


def test_h5py_alone_reads_the_model_and_its_provenance(tmp_path):
    with h5py.File(write_fit(tmp_path / "fit.h5", made_up.stored_fit())) as file:
        assert (file.attrs["format_version"], file.attrs["seed"]) == (1, 7)
        assert file.attrs["config"] == made_up.CONFIG
        versions = json.loads(file.attrs["versions"])
        assert (versions["jsindy"], versions["h5py"]) == (__version__, h5py.__version__)
        assert list(file["model/terms"].asstr()) == ["1", "x", "y"]
        assert file["model/coefficients"][()].tolist() == [[0, 0, -1 / 3], [0, -1 / 4, 0]]
        assert file["model/std_errors"][()].tolist() == [[0, 0, 0.02], [0, 0.02, 0]]


def test_the_file_holds_only_numbers_and_strings(tmp_path):
    names = []
    with h5py.File(write_fit(tmp_path / "fit.h5", made_up.stored_fit(inputs=("u",)))) as file:
        file.visit(names.append)
        types = [file[name].dtype for name in names if isinstance(file[name], h5py.Dataset)]
    assert len(types) > 40
    assert all(kind.kind in "if" or h5py.check_string_dtype(kind) for kind in types)


def test_numpy_scalars_and_undecodable_file_names_can_be_stored(tmp_path):
    metrics = {"exact_support": np.True_, "errors": np.array([0.5, 2.0])}
    stored = replace(made_up.stored_fit(), metrics=metrics, config="data: caf\udce9.csv\0")
    found = read_fit(write_fit(tmp_path / "fit.h5", stored))
    assert found.metrics == {"exact_support": True, "errors": [0.5, 2.0]}
    assert found.config == "data: caf\\udce9.csv\ufffd"
