"""A known file's other sections: what they mean, and what a mistake in one is told."""

import numpy as np
import pytest

from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.common.errors import InputError
from jsindy_cli.equations.model import Model
from jsindy_cli.equations.printing import equations_text
from jsindy_cli.equations.serial import spec_from_json, spec_to_json
from jsindy_cli.runs.problem import prepare

DATA = {"t": [0, 1, 2, 3], "dose": [5, np.nan, np.nan, 2], "level": [0.1, 2.0, 1.5, 0.7]}
FILE = """\
define:
  conc: blood/V
  loss: CL*conc
equations:
  gut: -ka*gut
  blood: ka*gut(t - lag) - loss + ...
observe:
  level: conc
initial: {gut: 0, blood: 0}
events:
  - add: {gut: F*dose}
  - {at: wash, every: 12, times: 2, set: {gut: 0}}
parameters:
  ka: {guess: 1, min: 0, max: 10}
  F: {value: 0.5}
  CL: {prior: [2.5, 0.5]}
  V: {min: 0, per: run}
search:
  blood: {variables: [blood], without: [blood^3, 1]}
"""


@pytest.fixture
def stated(tmp_path):
    def prepared(text, data=DATA, **keys):
        (tmp_path / "m.yaml").write_text(text)
        return prepare(*config_and_frame(data, None, {"known": tmp_path / "m.yaml", **keys}))

    return prepared


def test_every_section_reaches_the_library_and_survives_storage(stated):
    case = stated(FILE)
    spec = case.spec
    assert (spec.declared, spec.parameters) == (("gut", "blood"), ("CL", "ka", "lag", "wash"))
    # `blood` is known already, times CL over a run's V.
    assert [spec.terms[f].name for f in np.flatnonzero(spec.candidates[1])] == ["blood^2"]
    assert (case.observations.channels, case.observations.records.names) == (("level",), ("dose",))
    model = Model(spec, np.zeros(spec.candidates.shape), np.array([2.0, 3.0, 1.0, 9.0]))
    assert equations_text(model)[1:8] == [
        "blood' = ka*gut(t - lag) - loss",
        "conc = blood/V",
        "loss = CL*conc",
        "level = blood/V",
        "at the start: gut = 0, blood = 0",
        "at each row with dose: gut += 0.5*dose",
        "at wash, every 12, 2 times: gut = 0",
    ]
    assert spec_from_json(spec_to_json(spec)) == spec


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("observe:", "observes:", r'line 7: unknown key "observes". Did you mean "observe"'),
        ("level:", "levl:", r'line 8: observe: "levl" is no measured column.*Did you mean "level"'),
        (
            "level: conc",
            "level: blod",
            r'line 8: observe, level depends on no state. Did you mean "blood"',
        ),
        ("blood: 0}", "blod: 0}", r'line 9: initial: "blod" is no state. Did you mean "blood"'),
        ("blood: 0}", "blood: gut}", r"line 9: initial, blood may hold numbers"),
        ("F*dose", "F*dos", r'line 11: an event needs "at".*Did you mean "dose"'),
        ("every: 12", "evry: 12", r'line 12: unknown key "evry". Did you mean "every"'),
        ("every: 12, ", "", r'line 12: "times" needs "every"'),
        ("times: 2", "times: 20000", r"line 12 is past the limit of 10,000 events"),
        ("  ka: {", "  kaa: {", r'line 14: the model does not use "kaa". Did you mean "ka"'),
        ("guess: 1,", "guess: 11,", r'line 14: the guess of "ka" lies outside'),
        ("max: 10", "max: -1", r'line 14: the min of "ka" must be under'),
        ("[2.5, 0.5]", "[2.5, 0]", r'line 16: the prior of "CL" must be'),
        ("per: run", "per: subject", r'line 17: "per" must be "run"'),
        ("[blood],", "[blod],", r'line 19: variables: Unknown name "blod". Did you mean "blood"'),
        ("  blood: {var", "  gut: {var", r"line 19: the equation of gut is not searched"),
        ("blood/V", "blood/loss", r'line 2: the definition of conc: "loss" is used before'),
        ("t - lag", "t + 1", r"line 6: the equation of blood: A delay must be positive"),
        ("t - lag", "t - blood", r"line 6: .* A delay may hold only numbers"),
        ("t - lag", "1 - blood", r'line 6: .* Unknown function "gut". .*gut\*\(...\)|Did you mean'),
        (
            "CL*conc",
            "__import__('os')",
            r'line 3: the definition of loss: Unknown function "__import__"',
        ),
        ("initial:", "start: 1\ninitial:", r"start: 1 is after an event of the data, at 0"),
    ],
)
def test_a_mistake_gets_its_line_and_the_nearest_spelling(stated, old, new, message):
    assert FILE.count(old) == 1
    with pytest.raises(InputError, match=message):
        stated(FILE.replace(old, new))


def test_definitions_cannot_make_a_vast_formula(stated):
    lines = "".join(f"  a{k + 1}: a{k}*sin(a{k}) + a{k}\n" for k in range(60))
    with pytest.raises(InputError, match="written out, is past the limit"):
        stated(f"define:\n  a0: level\n{lines}equations: {{level: a60}}")


def test_a_column_may_give_an_initial_value_and_be_an_input_too(stated):
    runs = [{"t": [0, 1, 2], "weight": [w] * 3, "x": [w, 1.5, 0.7]} for w in (2, 3)]
    case = stated("equations: {x: -k*x/weight}\ninitial: {x: weight}", runs)
    assert (case.spec.states, case.spec.inputs, case.spec.parameters) == (
        ("x",),
        ("weight",),
        ("k",),
    )
    assert case.observations.records.firsts(2).ravel().tolist() == [2, 3]
