"""All of a model that the integrator is compiled for."""

from dataclasses import dataclass, replace
from functools import lru_cache

import sympy

from jsindy_cli.core.types.switches import newton_step, switch_arguments
from jsindy_cli.equations.conditions import margin
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec, parameter, variable
from jsindy_cli.equations.operations import RealAbs, Where
from jsindy_cli.equations.structure import Changes

# Signs and roots of the state are rounded off, so that a solution has derivatives. These widths are
# shares of the spread of the argument. They bias a solution by about as much, and a narrower one
# makes sticking under friction, or an empty tank, stiffer.
_SWITCH, _ROOT = 1e-4, 1e-6


@dataclass(frozen=True)
class CompiledModel:
    """The `field` has further parameters: the data's columns, each variable's spread, a time
    between the last stop and the next, and the number of an event's repeat."""

    field: Field
    moving: int  # entries of the state that change. A run's own parameters follow them

    initial: Changes
    delays: tuple[tuple[int, sympy.Expr], ...]  # the variable, and its lag
    # For each kind of stop, as `EventTable.stops` numbers them: a formula that has the derivatives
    # of its time, what it replaces, and what it adds.
    stops: tuple[tuple[sympy.Expr, Changes, Changes], ...]
    triggers: tuple[tuple[int, sympy.Expr], ...]  # a kind of stop, and its condition's margin
    steady: tuple[int, ...]
    before: tuple[tuple[sympy.Symbol, sympy.Expr], ...]
    rounded: tuple[sympy.Expr, ...]  # the argument of each sign of the state, in its widths
    reads_past: bool
    reads_rest: bool = False

    @property
    def delayed_states(self) -> list[int]:
        return [index for index, _ in self.delays if index < self.moving]


@lru_cache(maxsize=64)
def compiled_model(spec: ModelSpec) -> CompiledModel:
    field, structure = Field.of(spec), spec.structure
    first = field.parameters + len(structure.columns)
    *spreads, between, repeat = map(parameter, range(first, first + field.variables + 2))
    time, switches = variable(field.variables - 1), switch_arguments(spec)
    widths = dict(zip(map(variable, range(field.variables)), spreads, strict=True))

    rounded: dict[sympy.Expr, None] = {}

    def squared_width(argument: sympy.Expr, share: float) -> sympy.Expr:
        width = sympy.Add(*((argument.diff(z) * spread) ** 2 for z, spread in widths.items()))
        return share**2 * width + sympy.Float(1e-200)

    def softened(argument: sympy.Expr, share: float) -> sympy.Expr:
        """The square of `argument`, kept away from zero."""
        return argument**2 + squared_width(argument, share)

    def rounded_sign(argument: sympy.Expr) -> sympy.Expr:
        if argument.has(*map(variable, range(spec.moving))) and not argument.has(*spec.delayed):
            rounded[argument / sympy.sqrt(squared_width(argument, _SWITCH))] = None
        return argument / sympy.sqrt(softened(argument, _SWITCH))

    def blend(test: sympy.Expr, above: sympy.Expr, other: sympy.Expr) -> sympy.Expr:
        """The choice is exact at zero, and where a side is undefined."""
        share = (1 + rounded_sign(test)) / 2
        is_sound = RealAbs(test) * Where(1e100 - RealAbs(above - other), 1, 0)
        return Where(is_sound, other + (above - other) * share, Where(test, above, other))

    def rewritten(node: sympy.Expr) -> sympy.Expr:
        if not node.args or not node.has(*widths):
            return node
        if isinstance(node, sympy.sign) and node.args[0] in switches:
            # It keeps one value from each stop to the next, the ends included.
            return type(node)(node.args[0].xreplace({time: between}))
        parts = [rewritten(part) for part in node.args]
        if isinstance(node, Where) and node.args[0] in switches:
            return Where(node.args[0].xreplace({time: between}), *parts[1:])
        if isinstance(node, Where) and not node.extreme and node.args[0].has(*changing):
            return blend(*parts)
        if isinstance(node, sympy.sign):
            return rounded_sign(parts[0])
        if node.is_Pow and _is_root(*parts) and parts[0].has(*widths):
            return parts[0] * softened(parts[0], _ROOT) ** ((parts[1] - 1) / 2)
        return node if tuple(parts) == node.args else type(node)(*parts)

    zero, changing = sympy.S.Zero, [*map(variable, range(spec.moving)), *spec.delayed]
    stops = [
        ((event.at or zero) + repeat * (event.every or zero), event.replaced, event.added)
        for event in structure.events
    ]
    stops += [(newton_step(argument, time), (), ()) for argument in switches]
    return CompiledModel(
        field=replace(
            field,
            parameters=first + field.variables + 2,
            terms=tuple(t if isinstance(t, tuple) else rewritten(t) for t in field.terms),
            known=tuple(map(rewritten, field.known)),
        ),
        moving=field.states * field.order - len(spec.per_run),
        initial=structure.initial,
        delays=tuple((delay.variable, delay.lag) for delay in structure.delays),
        stops=(*stops, (zero, (), ())) if stops or structure.delays else (),
        triggers=tuple(
            (k, margin(e.when)) for k, e in enumerate(structure.events) if e.when is not None
        ),
        steady=structure.steady,
        before=structure.before,
        rounded=tuple(rounded),
        reads_past=spec.senses_the_past,
    )


def _is_root(base: sympy.Expr, exponent: sympy.Expr) -> bool:
    """Whether the power may be undefined just below zero, where a step can stray."""
    return not (base.is_positive or exponent.is_integer or exponent.is_negative)
