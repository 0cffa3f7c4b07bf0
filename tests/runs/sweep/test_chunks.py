from itertools import groupby

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jsindy_cli.runs.sweep.chunks import even_chunks, running_order, shrinking_chunks
from jsindy_cli.store.sweep_folder import Manifest


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(0, 3000), st.integers(1, 70), st.sampled_from([even_chunks, shrinking_chunks]))
def test_every_fit_is_in_exactly_one_chunk_and_no_chunk_is_empty(count, workers, divide):
    chunks = divide(count, workers)
    assert sorted(place for chunk in chunks for place in chunk) == list(range(count))
    assert all(chunks)
    assert min(count, workers) <= len(chunks) <= 3 * workers


def test_two_workers_of_unequal_speed_finish_together():
    clocks, pace = [0.0, 0.0], [1.0, 1.3]
    for chunk in shrinking_chunks(1000, 2):
        free = int(np.argmin(clocks))
        clocks[free] += pace[free] * len(chunk)
    assert max(clocks) < 1.05 * 1000 / sum(1 / p for p in pace)


def test_the_fits_of_one_trajectory_run_together():
    manifest = Manifest({"seed": range(5), "horizon": [4, 7, 10], "noise.ratio": [0.1, 0.2]})
    order = running_order(manifest.varied, np.arange(manifest.size))
    assert sorted(order) == list(range(30))
    horizons = [manifest.values_at(position)["horizon"] for position in order]
    assert [horizon for horizon, _ in groupby(horizons)] == [4, 7, 10]


def test_a_slow_option_is_shared_between_workers():
    manifest = Manifest({"seed": range(200), "method": ["auto", "paper"]})
    order = running_order(manifest.varied, np.arange(manifest.size))
    for chunk in even_chunks(manifest.size, 2):
        methods = [manifest.values_at(order[place])["method"] for place in chunk]
        assert 80 < methods.count("paper") < 120
