import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsindy_cli.common.errors import InputError
from jsindy_cli.data.table import TableSettings, read_frame, read_tables

TIME = np.linspace(0, 20, 200)


def read(tmp_path, text, **keys):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return read_tables(tmp_path / "a.csv", TableSettings(**keys))


@pytest.mark.parametrize(
    "text",
    [
        "t,x\n0,<0.2\n1,0.5\n2,>100\n3,7\n",
        "t;x\n0;< 0,2\n1;0,5\n2;≥100\n3;7\n",
        "t,sensor,value\n0,x,<=0.2\n1,x,0.5\n2,x,>100\n3,x,7\n0,y,\n1,y,\n",
    ],
)
def test_a_cell_beyond_a_limit_keeps_the_limit_and_its_side(tmp_path, text):
    table = read(tmp_path, text)
    assert table.observations.value.tolist() == [0.2, 0.5, 100, 7]
    assert table.observations.censored.tolist() == [-1, 0, 1, 0]
    assert table.summary.censored_cells == 2


def test_classes_are_no_limits_and_an_input_may_have_none(tmp_path):
    text = "t,x,group,u\n0,1,<5,1\n1,2,5-10,<2\n2,4,5-10,3\n3,5,>10,3\n"
    assert read(tmp_path, text).summary.states == ("x", "u")
    with pytest.raises(InputError, match=r'line 3, column "u": "<2" is a detection limit'):
        read(tmp_path, text, inputs=("u",))


@given(st.sampled_from([2 * np.pi, 360.0]), st.booleans(), st.floats(0.2, 2), st.integers(0, 99))
def test_a_wrapped_angle_is_unwrapped(turn, centred, speed, seed):
    turns = np.random.default_rng(seed).normal(0.1 + speed * TIME + 0.3 * np.sin(TIME), 0.002)
    table = read_frame({"t": TIME, "a": turn * ((turns + centred / 2) % 1 - centred / 2)})
    np.testing.assert_allclose(table.observations.value, turn * turns, atol=1e-9)
    assert table.summary.angles == ("a",)


@pytest.mark.parametrize(
    "values",
    [
        5.0 * (np.sin(TIME) > 0) + 0.01 * np.cos(7 * TIME),
        (TIME * 2) % 5.5,
        np.append(0.1, 6.2 * np.exp(-0.3 * TIME[1:])),
        np.random.default_rng(0).uniform(0, 6.28, 200),
        3 * np.sin(17 * TIME),
        np.repeat([3.0, -2.0, 0.0, 1.0], 50),
        np.random.default_rng(0).normal(np.repeat([3.0, -2.0, 0.0, 2.0], 50), 0.01),
    ],
    ids=["square", "sawtooth", "a steep rise", "noise", "coarse sine", "steps", "noisy steps"],
)
def test_other_jumps_stay(values):
    np.testing.assert_array_equal(read_frame({"t": TIME, "a": values}).observations.value, values)


def test_the_key_settles_a_doubt_and_each_run_starts_anew():
    data = {"run": [1, 1, 1, 2, 2, 2], "t": [0, 1, 2] * 2, "a": [200, 340, 100, 350, 20, 60]}
    stated = read_frame(data, TableSettings(angles=("a",))).observations.value
    assert stated.tolist() == [200, 340, 460, 350, 380, 420]
    wrapped = {"t": TIME, "a": TIME % (2 * np.pi)}
    np.testing.assert_array_equal(
        read_frame(wrapped, TableSettings(angles=())).observations.value, wrapped["a"]
    )
