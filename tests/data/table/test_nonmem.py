import numpy as np
import pytest

from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.common.errors import InputError
from jsindy_cli.data.table import TableSettings, read_tables
from jsindy_cli.runs.problem import prepare

DOSED = {
    "equations": {"A": "-k*A"},
    "observe": {"DV": "A/V"},
    "initial": {"A": 0},
    "events": [{"add": {"A": "AMT"}}],
}


@pytest.fixture
def written(tmp_path):
    def write(*lines):
        (path := tmp_path / "data.csv").write_text("\n".join(lines) + "\n")
        return str(path)

    return write


def read(path, **settings):
    return read_tables([path], TableSettings(records=("AMT",), single_readings=True, **settings))


def problem(path, **keys):
    return prepare(*config_and_frame(path, None, keys))


def test_only_readings_are_read_and_the_codes_are_no_states(written):
    rows = (
        "1,0,100,0,1,1,70",
        "1,1,0,5,0,0,70",
        "1,2,0,0,0,1,71",
        "1,3,.,.,2,1,71",
        "1,4,.,3,0,0,72",
    )
    table = read(written("ID,TIME,AMT,DV,EVID,MDV,WT", *rows))
    found = table.observations
    assert (found.states, found.time.tolist(), found.value.tolist()) == (("DV",), [1, 4], [5, 3])
    assert (found.records.time.tolist(), found.records.values.tolist()) == ([0], [[100]])
    assert table.summary.covariates == ("WT",)


def test_implied_doses_are_written_out_and_follow_a_reading_of_their_time(written):
    found = read(
        written("ID,TIME,AMT,II,ADDL,DV", "1,0,50,12,2,0", "1,12,0,0,0,4", "1,30,0,0,0,6")
    ).observations
    assert found.records.time == pytest.approx([0, 12, 24], abs=1e-4)
    assert found.records.time[1] > found.time[0] == 12


def test_a_steady_state_is_many_earlier_doses(written):
    found = read(
        written("ID,TIME,AMT,II,SS,DV", "1,0,50,8,1,0", "1,2,0,0,0,4", "1,6,0,0,0,3")
    ).observations
    left = np.exp(0.1 * found.records.time).sum()
    assert left == pytest.approx(1 / (1 - np.exp(-0.8)))


def test_an_id_that_comes_again_is_a_new_subject(written):
    rows = [f"{subject},{row}" for subject in (1, 2, 1) for row in ("0,9,0", "1,0,4")]
    assert read(written("ID,TIME,AMT,DV", *rows)).observations.runs == ("1", "2", "1 (2)")


@pytest.mark.parametrize(
    ("column", "first", "later"),
    [
        ("RATE", -2, 0),
        ("EVID", 1, 3),
        ("EVID", 1, 5),
        ("SS", 2, 0),
        ("CMT", 1, -1),
        ("PCMT", 0, 2),
        ("ADDL", 3, 0),
        ("MDV", 1, 100),
    ],
)
def test_what_is_not_supported_is_refused_by_name(written, column, first, later):
    with pytest.raises(InputError, match=rf'line \d, column "{column}"'):
        read(
            written(f"ID,TIME,AMT,DV,{column}", f"1,0,9,0,{first}", f"1,1,0,4,{later}", "1,2,0,3,0")
        )


def test_a_model_must_use_the_rate_and_the_compartments(written):
    path = written("ID,TIME,AMT,RATE,DV", "1,0,9,3,0", "1,1,0,0,4", "1,2,0,0,3")
    with pytest.raises(InputError, match="over: AMT/RATE"):
        problem(path, known=DOSED)
    path = written(
        "ID,TIME,AMT,CMT,DV", "1,0,9,1,0", "1,1,0,1,4", "1,1,0,2,1", "1,2,0,1,3", "1,2,0,2,2"
    )
    with pytest.raises(InputError, match='its "cmt"'):
        problem(path, known=DOSED)
    sensors = {"parent": {"value": "A/V", "cmt": 1}, "product": {"value": "B", "cmt": 2}}
    both = DOSED | {"equations": {"A": "-k*A", "B": "k*A"}, "observe": sensors}
    rows = problem(path, known=both).observations
    assert [rows.value[rows.channel == c].tolist() for c in range(2)] == [[4, 3], [1, 2]]
    assert rows.channels == ("parent", "product")


def test_elsewhere_a_sample_above_a_dose_of_its_time_is_warned_of(written):
    path = written("t,AMT,conc", "0,9,", "1,,4", "5,,1", "5,9,", "6,,5")
    known = DOSED | {"observe": {"conc": "A/V"}}
    (notice,) = problem(path, known=known).notices
    assert notice.code == "same_time" and "same_time=rows" in notice.message
    ordered = problem(path, known=known, same_time="rows")
    assert not ordered.notices and ordered.observations.records.time[1] > 5


def test_a_column_of_standard_errors_weights_its_measurement(written):
    table = read(written("t,conc,conc_se", "0,9,0.1", "1,6,0.4", "2,4,", "3,3,0.2"))
    assert table.observations.states == ("conc",)
    assert table.observations.relative_sd.tolist() == [0.1, 0.4, 0.2, 0.2]
    assert any("standard errors" in note for note in table.summary.notes)


def test_an_event_at_a_time_does_not_drop_a_columns_later_values(written):
    known = DOSED | {"observe": {"conc": "A/V"}, "events": [{"at": "lag", "add": {"A": "AMT"}}]}
    with pytest.raises(InputError, match="only the first value"):
        problem(written("t,AMT,conc", "0,300,", "1,,4", "5,250,", "6,,5"), known=known)


def test_a_run_begins_with_its_first_stated_event(written):
    known = DOSED | {
        "observe": {"conc": "A/V"},
        "events": [{"at": 0, "every": 12, "add": {"A": 9}}],
    }
    assert problem(written("t,conc", "48,4", "50,3"), known=known).observations.spans.tolist() == [
        [0, 50]
    ]
