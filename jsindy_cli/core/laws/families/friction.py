"""Dry friction and quadratic drag, of a variable that changes its sign."""

from collections.abc import Iterator, Sequence

from jsindy_cli.core.laws.form import Clock, Form, Variable

_WIDTH = 0.005  # of a switch, in spreads: under the usual noise, and yet not too stiff for the mesh


def friction(variables: Sequence[Variable], clock: Clock) -> Iterator[Form]:
    for u in (each for each in variables if each.changes_sign):
        yield Form(
            lambda m, v, width=_WIDTH * u.spread: m.sign(v, width), (u.index,), (), 3.0, 0, True
        )
        yield Form(lambda m, v: v * m.abs(v), (u.index,), (), 2.5, 0)
        yield Form(lambda m, v: m.abs(v), (u.index,), (), 4.5)
