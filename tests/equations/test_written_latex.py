"""A known model reads in LaTeX as its author wrote it."""

import numpy as np
import pytest

from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.known import read_known
from jsindy_cli.equations.model import LibrarySettings, Model
from jsindy_cli.equations.printing import equations_latex
from jsindy_cli.equations.written_latex import written_latex


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("-k1*x/(K + x)", r"-k_{1}\,x/\left(K + x\right)"),
        ("x*2 - 3e-4*x**-2", r"x \cdot 2 - 3 \times 10^{-4}\,{x}^{-2}"),
        ("x'^2 + theta²", r"{x'}^{2} + {\theta}^{2}"),
        ("x^y^2", "{x}^{{y}^{2}}"),
        ("x(t - tau)", r"x\left(t - \tau\right)"),
        ("where(x >= 1, -1, 2)", r"\text{where}\left(x \ge 1, -1, 2\right)"),
        (r"`a\b%`*body mass", r"\text{a\textbackslash{}b\%}\,\text{body mass}"),
    ],
)
def test_a_formula_keeps_its_order_and_its_names_stay_text(text, latex):
    assert written_latex(text, ["body mass"]) == latex


def test_a_step_stays_a_step_and_found_terms_follow_the_known_ones():
    known = {"define": {"on": "heaviside(t - 2)"}, "equations": {"x": "q*on + ..."}}
    spec = build_spec(("x",), (), 1, LibrarySettings(1), read_known(known, ("x",)))
    assert equations_latex(Model(spec, np.array([[0, -0.5]]), np.array([3.0]))) == [
        r"x' &= q\,\text{on} - 0.5\,x",
        r"\text{on} &= \text{heaviside}\left(t - 2\right)",
        "q &= 3",
    ]
