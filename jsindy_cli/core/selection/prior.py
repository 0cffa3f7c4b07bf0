"""How plausible a set of terms is before the data are seen, in nats."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.equations.model import ModelSpec, parameter

# The share of a degree's terms that a model uses has a beta(1, 4) distribution.
_UNUSED = 4.0
# Each term costs a little, and more in an equation that the user has mostly given.
_PER_TERM, _BESIDE_KNOWN = 0.5, 1.5
# Mixing a hidden state with the others adds terms that the data cannot see, and so cannot fine.
_WITH_HIDDEN = 2.0
PER_STATE = 4.0  # that is hidden: about what a term comes to
NO_AMOUNT = 3.0  # for a hidden state that is no amount and no derivative: less than a term
# For each degree above the first, paid once for a monomial; and what its second equation gets back.
# Without the two, a fifth fewer of the noisiest Lorenz fits are exact.
_PER_DEGREE, _RECURRING = 1.5, -1.5
_CONSTANT = 1.5  # there is only one, so the count of its degree alone would make it cheap
# Rates mostly hold their own state. Without this, fewer fits of a noisy oscillator are exact.
_WITH_OWN_STATE, _WITHOUT_OWN_STATE = -0.5, 1.0
# This share of the terms that could damp their own state do so weakly, at this fraction of the
# usual size. Without that, two in five of the noisiest Lorenz fits lose their damping.
_WEAK_SHARE, _WEAK_SIZE = 0.4, 0.05
# A term pays this for each form, beside the form's own cost: about what a linear term comes to.
_WITH_FORM = 3.0
_FIRST_FORM = 3.0  # a polynomial that fits as well is the simpler
_PER_INNER = 2.0  # for a parameter inside a form
REPEATED = 0.3  # the share that a form, or a term with one, costs again where it recurs
PER_NUMBER = 4.5  # about a number's Occam factor, for a score that computes no evidence


@dataclass(frozen=True, eq=False)
class Grouping:
    """A cost that depends only on how many members of each group are in the model."""

    group: Indices  # (numbers,)
    table: Floats  # (groups, counts)

    def _places(self, support: Mask) -> Indices:
        """Of each group's cost, in the flat table."""
        firsts = np.arange(0, self.table.size, self.table.shape[1])
        return firsts + np.bincount(self.group[support], minlength=len(firsts))

    def cost(self, support: Mask) -> float:
        return float(self.table.take(self._places(support)).sum())

    def flips(self, support: Mask) -> Floats:
        place = self._places(support)[self.group]
        return np.asarray(self.table.take(place + 1 - 2 * support) - self.table.take(place))


@dataclass(frozen=True, eq=False)
class SupportPrior:
    """Over the numbers of a problem. The user's named parameters cost nothing."""

    each: Floats
    groupings: tuple[Grouping, ...]
    damping: Mask  # the terms that damp their own state if they are negative
    equation: Indices  # -1 for a named parameter
    degree: Indices

    def weakness(self, index: Indices, value: Floats, variance: Floats) -> Floats:
        """What the chance of weak damping adds to the cost of the numbers at `index`.

        `value` and `variance` are their posterior under the usual prior, on the first axis.
        """
        change, rows = np.zeros(value.shape), self.damping[index].nonzero()[0]
        if not len(rows):
            return change
        value, variance = value[rows], variance[rows]
        narrow, wide = variance + _WEAK_SIZE**2, variance + 1
        negative = 1 - np.tanh(0.85 * value / np.sqrt(variance))  # twice the probability
        odds = negative * np.sqrt(wide / narrow) * np.exp(value**2 * (1 / wide - 1 / narrow) / 2)
        change[rows] = -np.log(1 - _WEAK_SHARE + _WEAK_SHARE * odds)
        return change

    def cost(self, support: Mask) -> float:
        return float(self.each[support].sum() + sum(each.cost(support) for each in self.groupings))

    def moves(self, support: Mask, inside: Indices, outside: Indices) -> Floats:
        """The change by each move, in the table of `Quadratic.moves`."""
        flips, changes = (
            self.each * (1 - 2 * support),
            np.zeros((len(outside) + 1, len(inside) + 1)),
        )
        for grouping in self.groupings:
            flips += (change := grouping.flips(support))
            # A swap within a group leaves its count as it was.
            same = grouping.group[outside, None] == grouping.group[inside]
            changes[:-1, :-1] -= same * (change[outside, None] + change[inside])
        changes[:-1] += flips[outside, None]
        changes[:, :-1] += flips[inside]
        return changes

    def over(self, columns: Indices, extra: Floats) -> "SupportPrior":
        """The prior over some of the numbers, each of which costs `extra` more."""
        groupings = tuple(Grouping(g.group[columns], g.table) for g in self.groupings)
        labels = self.damping[columns], self.equation[columns], self.degree[columns]
        return SupportPrior(self.each[columns] + extra, groupings, *labels)


def form_term_cost(factors: int, forms: Sequence[float]) -> float:
    """Of a monomial with so many `factors`, times forms with these costs of their own."""
    return _WITH_FORM * len(forms) + _PER_DEGREE * (factors + 2 * len(forms) - 2) + sum(forms)


def forms_cost(any_form: bool, inner: int) -> float:
    """What a model pays once for having forms, and `inner` parameters in them."""
    return _FIRST_FORM * any_form + _PER_INNER * inner


def equation_costs(spec: ModelSpec, hidden: bool) -> Floats:
    """(states,): what any term pays for the equation that it is in."""
    return _WITH_HIDDEN * hidden + _BESIDE_KNOWN * np.array([k != 0 for k in spec.known])


def support_prior(spec: ModelSpec, hidden: bool) -> SupportPrior:
    """Laws of nature have few terms, of low degree, that recur from one equation to the next."""
    states, terms, named = len(spec.states), len(spec.terms), len(spec.parameters)
    degree = np.array([term.degree for term in spec.terms], dtype=int)
    each = np.tile(_CONSTANT * (degree == 0), (states, 1))
    damping = np.zeros((states, terms), dtype=bool)
    highest = states * (spec.order - 1)
    for column, term in enumerate(spec.terms):
        factors = set(term.factors or ())
        own = [index % states for index in factors if index < highest + states]
        if own:
            each[:, column] = _WITHOUT_OWN_STATE
            each[own, column] = _WITH_OWN_STATE
            if len(factors) == 1 and min(factors) >= highest and term.degree % 2:
                damping[own, column] = True
    forms = {f: term.cost for f, term in enumerate(spec.terms) if term.cost is not None}
    has_form = np.isin(np.arange(terms), list(forms))
    each += _PER_TERM * ~has_form + equation_costs(spec, hidden)[:, None]

    offered = spec.candidates.sum(axis=0) * ~has_form
    sizes = np.bincount(degree, offered, minlength=1).astype(int)
    # After the degrees come the named parameters, and then the terms with forms.
    by_degree = np.zeros((len(sizes) + 2, max(sizes.max(), named, states * len(forms)) + 2))
    by_degree[-1, 1:] = _FIRST_FORM
    for row, size in zip(by_degree, sizes, strict=False):
        used = np.arange(size)
        row[1 : size + 1] = np.cumsum(np.log((size - used - 1 + _UNUSED) / (used + 1)))
        row += np.log(1 + size / _UNUSED)
    by_term = np.zeros((terms + 1, max(states, named) + 2))
    by_term[:-1, 1:] = _PER_DEGREE * np.maximum(degree - 1, 0)[:, None]
    by_term[:-1, 2:] += _RECURRING * (degree > 0)[:, None]
    for column, cost in forms.items():
        by_term[column, 1:] = cost * (1 + REPEATED * np.arange(by_term.shape[1] - 1))

    def groups(of_term: Indices, of_named: int) -> Indices:
        return np.concatenate([np.full(named, of_named), np.tile(of_term, states)])

    groupings: tuple[Grouping, ...] = (
        Grouping(groups(np.where(has_form, len(sizes) + 1, degree), len(sizes)), by_degree),
        Grouping(groups(np.arange(terms), terms), by_term),
    )
    if (is_delayed := spec.delayed_terms).any():
        # On a linear orbit, a delayed state is a sum of the present ones. So a delay is a form.
        by_delay = np.zeros((2, named + states * terms + 2))
        by_delay[1, 1:] = _FIRST_FORM + _PER_INNER
        groupings += (Grouping(groups(1 * is_delayed, 0), by_delay),)
    none = np.zeros(named, dtype=bool)
    symbols = {symbol for f in forms for symbol in spec.terms[f].expression.free_symbols}
    inner = [_PER_INNER * (parameter(j) in symbols) for j in range(named)]
    equation = np.append(np.full(named, -1), np.repeat(np.arange(states), terms))
    return SupportPrior(
        np.append(inner, each), groupings, np.append(none, damping), equation, groups(degree, 0)
    )
