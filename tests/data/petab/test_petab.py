"""PEtab's own suite is the judge. Small problems that are written here test the errors."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

import jsindy_cli
from jsindy_cli.common.errors import InputError
from jsindy_cli.runs.petab import posed
from jsindy_cli.runs.schema import Config
from jsindy_cli.runs.simulation import run_simulation

pytest.importorskip("libsbml")

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
DECAY = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="m">
<listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" initialAmount="8"/></listOfSpecies>
<listOfParameters><parameter id="k" value="1"/><parameter id="t" value="1"/></listOfParameters>
<!--rules--><listOfReactions><reaction id="r">
<listOfReactants><speciesReference species="A"/></listOfReactants>
<kineticLaw>{MATH.format("<apply><times/><ci>k</ci><ci>t</ci><ci>A</ci></apply>")}</kineticLaw>
</reaction></listOfReactions></model></sbml>"""
TIME = np.arange(1.0, 7.0)
READ = 4 * np.exp(-0.3 * TIME + 0.02 * (-1) ** TIME)


@pytest.fixture
def decay(tmp_path):
    """A' = -k A/2 from 4, read on a logarithmic scale."""
    readings = "".join(f"y\tc\t{t}\t{y}\n" for t, y in zip(TIME, READ, strict=True))
    files = {
        "model.xml": DECAY,
        "c.tsv": "conditionId\nc\n",
        "o.tsv": "observableId\tobservableFormula\tobservableTransformation\tnoiseFormula\n"
        "y\tA\tlog\tsd\n",
        "m.tsv": "observableId\tsimulationConditionId\ttime\tmeasurement\n" + readings,
        "p.tsv": "parameterId\tparameterScale\tlowerBound\tupperBound\tnominalValue\testimate"
        "\tobjectivePriorType\tobjectivePriorParameters\n"
        "k\tlog10\t0.001\t100\t50\t1\t\t\nsd\tlog10\t0.001\t10\t1\t1\t\t\n",
        "problem.yaml": "format_version: 1\nparameter_file: p.tsv\nproblems:\n"
        "- {sbml_files: [model.xml], "
        "condition_files: [c.tsv], observable_files: [o.tsv], measurement_files: [m.tsv]}\n",
    }

    def write(name="", old="", new=""):
        assert old in files.get(name, "")
        for each, text in files.items():
            (tmp_path / each).write_text(text.replace(old, new) if each == name else text)
        return str(tmp_path / "problem.yaml")

    return write


def test_a_fit_is_the_regression_of_the_logarithms_and_writes_its_table(jsindy, decay):
    assert jsindy("fit", decay(), "out=fit", "plots=false", "forecast=0").exit_code == 0
    slope = -np.log(READ / 4) @ TIME / (TIME @ TIME)
    sd = np.sqrt(np.mean((np.log(READ / 4) + slope * TIME) ** 2))
    table = pd.read_csv("fit/parameters.tsv", sep="\t")
    assert table.nominalValue.tolist() == pytest.approx([2 * slope, sd], rel=1e-3)
    found = jsindy_cli.load("fit").to_dict()
    assert found["likelihood"]["nll"] == pytest.approx(
        np.sum(np.log(2 * np.pi * np.e * (sd * READ) ** 2)) / 2, abs=1e-3
    )
    assert 1 < found["starts"]["at_best"] <= found["starts"]["tried"]


def test_a_prior_on_the_parameters_scale_is_used(decay):
    path = decay("p.tsv", "50\t1\t\t", "50\t1\tparameterScaleNormal\t0;0.0001")
    found = jsindy_cli.fit(path, plots=False, forecast=0).parameters
    assert found["k"]["value"] == pytest.approx(1, rel=1e-3)


def test_nominal_values_are_guesses_only_if_asked_and_a_known_file_is_laid_over(decay):
    assert not posed(Config(data=(decay(),))).spec.guess
    known = {"equations": {"A": "..."}, "parameters": {"sd": {"value": 0.1}}}
    spec = posed(Config(data=(decay(),), guess="nominal", known=known)).spec
    assert spec.guess == (("k", 50),) and spec.parameters == ("k",)
    assert spec.candidates.any() and spec.known[0] != 0


def test_an_sbml_model_is_a_known_file(decay, tmp_path):
    decay("model.xml", "<ci>t</ci>", "")
    found = jsindy_cli.fit(
        {"t": TIME, "A": READ}, known=str(tmp_path / "model.xml"), plots=False, forecast=0
    )
    assert found.parameters["k"]["value"] == pytest.approx(0.6, rel=0.03)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "model.xml",
            "<sbml ",
            '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml ',
            "entities are not expanded",
        ),
        ("model.xml", "</model>", "", "not well-formed"),
        (
            "model.xml",
            "<ci>k</ci>",
            "<apply><abs/>" * 200 + "<ci>k</ci>" + "</apply>" * 200,
            "levels of nesting",
        ),
        (
            "model.xml",
            "<ci>k</ci>",
            "<apply><floor/><ci>k</ci></apply>",
            '"floor" is not supported',
        ),
        (
            "model.xml",
            "<!--rules-->",
            f"<listOfRules><algebraicRule>{MATH.format('<ci>k</ci>')}</algebraicRule>"
            "</listOfRules>",
            "algebraic rule",
        ),
        ("model.xml", 'id="r"', 'id="r" fast="true"', "fast reaction"),
        ("model.xml", ' initialAmount="8"', "", 'nothing gives "A" a value'),
        ("o.tsv", "\tA\t", "\tA*gain\t", 'nothing gives "gain" a value'),
        ("o.tsv", "\tA\t", "\tA +\t", "line 2.* is no formula"),
        ("m.tsv", "y\tc\t1.0", "y\td\t1.0", 'line 2: there is no condition "d"'),
        ("m.tsv", "\t1.0\t", "\tsoon\t", "line 2: time must be a number"),
        ("m.tsv", "\t", ",", "separated by tabs"),
        ("p.tsv", "50\t1\t\t", "50\t1\tbeta\t1;2", 'prior "beta" is not supported'),
        ("problem.yaml", "model.xml", "https://localhost/model.xml", "no local file"),
        ("problem.yaml", "format_version: 1", "equations: {}", "known=FILE"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_problem_is_refused_by_name(decay, name, old, new, message):
    with pytest.raises(InputError, match=message):
        posed(Config(data=(decay(name, old, new),)))


def test_without_the_extra_the_error_says_what_to_install(decay, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match=r"\[sbml\]"):
        posed(Config(data=(decay(),)))


@pytest.mark.long
@pytest.mark.parametrize(("suite", "count"), [("suite_v1", 20), ("suite_v2", 31)])
def test_the_suite_gives_its_solutions(shared_data, suite, count):
    cases = sorted((shared_data / "petab" / suite).iterdir())
    assert len(cases) == count
    for case in cases:
        config = Config(data=(str(case / f"_{case.name}.yaml"),))
        if (suite, case.name) == ("suite_v2", "0023"):
            with pytest.raises(InputError, match="on the way to a steady state"):
                run_simulation(config)
            continue
        found, solution = (
            run_simulation(config).nominal,
            yaml.safe_load((case / f"_{case.name}_solution.yaml").read_text()),
        )
        assert found.likelihood == pytest.approx(
            {"nll": -solution["llh"], "chi2": solution["chi2"]}, abs=1e-3
        ), case
        ours, theirs = (
            pd.read_csv(each, sep="\t").simulation
            for each in (io.StringIO(found.table), case / "_simulations.tsv")
        )
        assert ours.tolist() == pytest.approx(theirs.tolist(), abs=1e-3), case


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "nll"), [("Brannmark", 141.889), ("Fiedler", -58.584), ("Sneyd", -319.792)]
)
def test_a_published_problem_has_its_likelihood(shared_data, name, nll):
    (path,) = shared_data.glob(f"petab/{name}*/*.yaml")
    assert run_simulation(Config(data=(str(path),))).nominal.likelihood["nll"] == pytest.approx(
        nll, abs=2e-3
    )
