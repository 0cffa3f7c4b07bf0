import contextlib
import re
import shlex
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from jsindy_cli.common import resources
from jsindy_cli.common.errors import InputError
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.groups import hydra_tree, plain_tree
from jsindy_cli.runs.overrides import split_arguments
from jsindy_cli.runs.schema import GROUPS, SHORT_KEYS, Config
from jsindy_cli.runs.typed import flattened, key_types

COMPOSER = Composer()


def config(line, composer=COMPOSER):
    return composer.config(split_arguments(shlex.split(line)))


def test_a_system_brings_its_sampling_for_the_operator():
    full, partial = config("system=lorenz"), config("system=lorenz obs=alternating")
    assert (full.dt, full.noise.sigma, full.library.degree) == (0.05, 2, 2)
    assert (partial.dt, partial.noise.sigma**2) == (0.025, pytest.approx(0.05))


def test_what_is_typed_outranks_the_experiment():
    chosen = config("experiment=lorenz_hidden dt=0.1 library=cubic noise=none obs=alternating")
    assert (chosen.dt, chosen.library.degree, chosen.noise.sigma) == (0.1, 3, 0)
    assert (chosen.obs.name, chosen.obs.block) == ("alternating", 10)


def test_one_way_to_state_the_noise_replaces_the_other():
    assert config("system=lorenz noise.ratio=0.1").noise.sigma is None
    assert config("experiment=lorenz_heatmap noise.sigma=1").noise.ratio is None
    noise = config("experiment=lorenz noise=proportional").noise
    assert (noise.sigma, noise.ratio) == (None, 0.05)


def test_the_papers_values_apply_with_its_method_alone():
    auto, paper = (config(f"experiment=damped_oscillator method={m}") for m in ("auto", "paper"))
    assert auto.settings(True) == config("system=damped_oscillator").settings(True)
    assert (auto.sparsifier.name, auto.method.data_weight) == ("evidence", 1)
    assert (paper.sparsifier.name, paper.sparsifier.ridge) == ("stlsq", 100)
    assert (
        config("experiment=damped_oscillator method=paper sparsifier.ridge=1").sparsifier.ridge == 1
    )


def test_the_papers_values_follow_the_sparsifier():
    chosen = config("experiment=oscillator_noise method=paper sparsifier=ensemble").sparsifier
    assert (chosen.name, chosen.threshold, chosen.ridge) == ("ensemble", 0.05, 10)


def test_an_experiment_lends_its_settings_to_a_file_but_not_its_noise():
    chosen = config("experiment=lorenz data=mine.csv")
    assert (chosen.system.name, chosen.noise.sigma, chosen.library.degree) == ("", None, 2)


def test_hydra_runs_once_for_each_set_of_options():
    calls = []
    composer = Composer(reader=lambda *given: calls.append(given) or hydra_tree(*given))
    seeds = [config(f"system=lorenz seed={n} noise.ratio=0.{n}", composer).seed for n in range(5)]
    assert (seeds, len(calls)) == ([0, 1, 2, 3, 4], 1)


@pytest.mark.parametrize("group", GROUPS)
def test_every_built_in_option_composes_alike_with_hydra_and_without(group):
    plain = Composer(reader=plain_tree)
    for option in resources.options(group):
        keys = {"system": "lorenz", "method": "paper", group: option}
        assert plain.config(keys) == COMPOSER.config(keys), option


def test_a_resolved_config_gives_itself_again():
    chosen = config("experiment=van_der_pol method=paper system.params.mu=2")
    values = flattened(yaml.safe_load(chosen.to_yaml()))
    assert COMPOSER.config({k: v for k, v in values.items() if v != []}) == chosen


def test_a_config_folder_adds_options_of_every_kind(tmp_path):
    files = {
        "system/decay": "equations: {x: -x}\nx0: [1]\ndt: 0.1\nhorizon: 2",
        "library/trig": "degree: 1\nextra: [sin(x)]",
        "experiment/mine": "# @package _global_\ndefaults: [{override /obs: dropout}]\n"
        "system: decay\nforecast: ${horizon}",
        "noise/typo": "sigmaa: 1",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / f"{name}.yaml").write_text(text)
    composer = Composer(tmp_path)
    chosen = config("experiment=mine library=trig horizon=7", composer)
    assert (chosen.obs.name, chosen.library.extra, chosen.forecast) == ("dropout", ("sin(x)",), 7)
    with pytest.raises(InputError, match=r'Did you mean "noise\.sigma"'):
        config("noise=typo", composer)


def test_paths_and_column_names_are_taken_as_typed():
    chosen = config("'run (2).csv' data=größe.csv 'time=t (s)' out=007")
    assert chosen.data == ("größe.csv", "run (2).csv")
    assert (chosen.table.time, chosen.out) == ("t (s)", "007")


def test_a_key_that_has_no_effect_is_pointed_out():
    assert config("system=lorenz obs.keep=0.3 sparsifier.threshold=2").idle_keys() == [
        "Note: obs.keep has no effect with obs=full.",
        "Note: sparsifier.threshold has no effect with sparsifier=evidence.",
    ]
    assert config("system=lorenz obs=dropout obs.keep=0.3 method=paper").idle_keys() == []


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sistem=lorenz", 'Did you mean "system"?'),
        ("system=lorens", 'Did you mean "lorenz"?'),
        ("lorenz", "Did you mean system=lorenz?"),
        ("obs=alternate", 'Did you mean "alternating"?'),
        ("degree=2", 'Did you mean "library.degree"?'),
        ("noise=0.1", "Did you mean noise.sigma=0.1?"),
        ("library.degree=atuo", 'Did you mean "auto"?'),
        ("system=lorenz rho=3", "system.params.rho="),
        ("system=lorenz system.params.rhoo=3", 'Did you mean "rho"?'),
        ("system=lorenz system.params.rho=big", "system.params.rho must be a finite number"),
        ("system=lorenz order 2", "key=value"),
        ("system=lorenz dt=-1", "dt must be positive"),
        ("system=lorenz dt=nan", "dt must be a finite number"),
        ("system=lorenz dt=1e-12", "past the limit"),
        ("system=lorenz dt=100", "leaves one sample"),
        ("system=lorenz seed=1.5", "seed must be a whole number"),
        ("system=lorenz seed=true", "seed must be a whole number"),
        ("sparsifier.threshold=-1", "sparsifier.threshold must be 0 or more"),
        ("system=lorenz noise.sigma=1 noise.ratio=0.1", "not both"),
        ("system=lorenz seed=1,2", "jsindy sweep"),
        ("system=lorenz a.csv", "either system= or data="),
        ("system=lorenz time=t", "time is for reading a file"),
        ("a.csv obs=dropout", "obs is for simulating"),
        ("seed=${nowhere}", "nowhere"),
        ("hydra.run.dir=x", "out=DIR"),
    ],
)
def test_a_mistake_is_named(line, message):
    with pytest.raises(InputError, match=re.escape(message)):
        config(line)


@pytest.mark.parametrize(
    ("argument", "key", "value"),
    [
        ("library.extra=[sin(x)]", "library.extra", ["sin(x)"]),
        ("library.extra=exp(-x)", "library.extra", ["exp(-x)"]),
        ("library.extra=[x^2, x'*y]", "library.extra", ["x^2", "x'*y"]),
        ("states=[mass (kg),größe]", "states", ["mass (kg)", "größe"]),
        ("states=a,b", "states", ["a", "b"]),
        ("x0=(1, 2)", "x0", [1, 2]),
    ],
)
def test_the_quoted_form_that_is_offered_works(argument, key, value):
    with pytest.raises(InputError) as refusal:
        split_arguments([argument])
    form = re.split("like this: |write ", str(refusal.value))[1]
    assert split_arguments(shlex.split(form)) == {key: value}


KEYS = sorted({*key_types(Config), *SHORT_KEYS})
WORDS = ["", "null", "true", "0", "-1", "1e400", "inf", "9" * 30, "[]", "[[1]]", "[null]", "{a:1}"]


@settings(max_examples=400)
@given(
    st.sampled_from(["system=duffing", "data=a.csv"]),
    st.sampled_from(KEYS),
    st.sampled_from(WORDS) | st.text("ab1.,-[]{}()'\"$: \\é", max_size=6),
)
def test_any_value_gives_a_config_that_can_be_stored_or_else_a_message(source, key, text):
    with contextlib.suppress(InputError):
        chosen = COMPOSER.config(split_arguments([source, f"{key}={text}"]))
        assert yaml.safe_load(chosen.to_yaml()) == chosen.to_tree()


def test_the_docs_name_every_key():
    docs = "".join(page.read_text() for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    own = [key for key in flattened(Config().to_tree()) if not key.endswith(".name")]
    assert [key for key in own if not re.search(rf"`(\w*\.)?{key.split('.')[-1]}\b", docs)] == []


@pytest.mark.parametrize(
    ("keys", "chooses"),
    [
        ({}, True),
        ({"hidden": None, "order": None}, True),
        ({"library.forms": "none"}, True),
        ({"order": "auto", "library.degree": 2}, True),
        ({"hidden": "auto", "known": "a.yaml"}, True),
        ({"hidden": 0}, False),
        ({"order": 1}, False),
        ({"library": "cubic"}, False),
        ({"library.extra": ["sin(x)"]}, False),
        ({"method": "paper", "hidden": "auto"}, False),
        ({"known": "a.yaml"}, False),
    ],
)
def test_the_states_of_data_are_chosen_unless_the_user_says_what_the_model_is(keys, chooses):
    config = Composer(reader=plain_tree).config({"data": "a.csv", **keys})
    assert config.chooses_states == chooses
    assert any("hidden=auto" in note for note in config.idle_keys()) == ("method" in keys)


def test_a_name_that_looks_like_a_number_or_a_truth_stays_a_name(tmp_path):
    names = "NO", "1_2", "007", "1e3", "a b", "x"
    assert config(f"data=a.csv states=[{','.join(names[:4])}]").table.states == names[:4]
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "mine.yaml").write_text(
        "# @package _global_\ndata: a.csv\nstates: [NO, 1_2, 007, '1e3', a b, x]\n"
        "plots: no\nseed: 1_000\n"
    )
    chosen = Composer(tmp_path).config({"experiment": "mine"})
    assert (chosen.table.states, chosen.plots, chosen.seed) == (names, False, 1000)
