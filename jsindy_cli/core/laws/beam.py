"""The terms of one equation, by a beam search on the linearised problem.

Terms are added, dropped and swapped, and inner parameters are fitted by variable projection.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.laws.costs import Costs
from jsindy_cli.core.laws.dictionary import Dictionary, Entry, Samples, term_of
from jsindy_cli.core.laws.form import Inner, Product
from jsindy_cli.core.laws.law import Equation
from jsindy_cli.core.noise.serial import MOST_CORRELATED
from jsindy_cli.core.selection.prior import PER_NUMBER
from jsindy_cli.core.types.deadline import Deadline

_WIDTH = 3  # models of each size that are expanded. Without the short ones, a series is never left
_WORK = 400  # models that are fitted for one equation in one round
_LONGEST = 7  # terms: a longer equation is only pruned
_ADDED, _SWAPPED = 5, 3  # proposals that are fitted, for a model and for it less each term
_STEPS = 6  # of variable projection, from a start on the grid


@dataclass(frozen=True, eq=False)
class Candidate:
    equation: Equation
    score: float

    @property
    def key(self) -> frozenset[Product]:
        return frozenset(self.equation.terms)


class Beam:
    """A term's values times `response` are its column, and `target` is what the terms must give.

    It searches one `row` of the `equations`, and fits at most `_WORK` models.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        samples: Samples,
        response: Floats,
        target: Floats,
        costs: Costs,
        equations: Sequence[Equation],
        row: int,
        deadline: Deadline,
    ) -> None:
        self.entries, self.samples, self.response, self.target = entries, samples, response, target
        self.costs, self.work, self.deadline = costs, _WORK, deadline
        self.row, self.current = row, equations[row]
        self.elsewhere = [
            (k, t) for k, each in enumerate(equations) if k != row for t in each.terms
        ]
        self.shared = _inner_of(term for _, term in self.elsewhere)
        self.pool: dict[frozenset[Product], Candidate] = {}
        self._opened: set[Candidate] = set()
        self._extended: set[tuple[frozenset[Product], int]] = set()

    def ranked(self) -> list[Candidate]:
        return sorted(self.pool.values(), key=lambda each: each.score)

    def search(self) -> None:
        current = self.current
        for terms in current.terms, ():
            self._fit(terms, current.inner)
        # A drive and the damping that balances it gain nothing one at a time. So a form is also
        # tried beside all linear terms, though such a model is too long to be among the leaders.
        for base in self._linear_terms, dict.fromkeys([*current.terms, *self._linear_terms]):
            model = self._fit(base, current.inner)
            if not self._spent:
                self._extend(model, self._dictionary, self._costs, _ADDED)
        while self._expand_all():
            pass
        if self._multiply():
            while self._expand_all():
                pass

    def sticking(self, own: int) -> list[Equation]:
        """The linear terms with a switch of the equation's `own` variable, if one is offered.

        Where a state sticks, only a trajectory that was solved with the switch gives its values.
        """
        switches = [
            term_of(*e) for e in self.entries if e[1] and e[1].switches and e[1].variables == (own,)
        ]
        return [self._fit((*self._linear_terms, term), {}).equation for term in switches]

    @cached_property
    def _linear_terms(self) -> list[Product]:
        return [factor for factor, form in self.entries if form is None and len(factor.factors) < 2]

    @property
    def _spent(self) -> bool:
        return self.work <= 0 or self.deadline.passed()

    def _expand_all(self) -> bool:
        """The best model that is not yet expanded among the leaders, and that of each size."""
        opened = len(self._opened)
        for size in (None, *range(_LONGEST + 1)):
            ranked = self.ranked()
            if self._spent or (size or 0) > len(ranked[0].key) + 1:
                break
            leaders = [each for each in ranked if size in (None, len(each.key))][:_WIDTH]
            if fresh := [each for each in leaders if each not in self._opened]:
                self._expand(fresh[0])
        return len(self._opened) > opened

    def _expand(self, model: Candidate) -> None:
        self._opened.add(model)
        terms, inner = model.equation.terms, model.equation.inner
        shorter = [self._fit(terms[:k] + terms[k + 1 :], inner) for k in range(len(terms))]
        if len(terms) <= _LONGEST:
            self._extend(model, self._dictionary, self._costs, _ADDED)
        for base in sorted(shorter, key=lambda each: each.score)[:_LONGEST]:
            self._extend(base, self._dictionary, self._costs, _SWAPPED)

    def _multiply(self) -> bool:
        """Offer a second form as a factor of each that a leader has, and say if there was one."""
        forms = list(dict.fromkeys(f for _, f in self.entries if f and len(f.variables) == 1))
        ranked, offered = self.ranked(), False
        sizes = range(1, min(len(ranked[0].key), 3) + 1)
        for model in filter(
            None, (next((m for m in ranked if len(m.key) == n), None) for n in sizes)
        ):
            terms, inner = model.equation.terms, model.equation.inner
            for k, term in enumerate(terms):
                if len(term.forms) != 1 or self._spent:
                    continue
                own = term.forms[0].variables
                factors = dict.fromkeys([term, Product((), term.forms)])
                entries = [
                    (factor, form)
                    for factor in factors
                    for form in forms
                    if form.variables[0] not in own and len(form.starts) < 50
                ]
                if entries:
                    products = Dictionary.of(entries, self.samples, self.response, inner)
                    for rest in terms[:k] + terms[k + 1 :], self._linear_terms:
                        base = self._fit(rest, inner)
                        self._extend(base, products, self._costs_of(entries), _SWAPPED, inner)
                    offered = True
        return offered

    @cached_property
    def _dictionary(self) -> Dictionary:
        return Dictionary.of(self.entries, self.samples, self.response, {})

    @cached_property
    def _costs(self) -> Floats:
        return self._costs_of(self.entries)

    def _costs_of(self, entries: Sequence[Entry]) -> Floats:
        terms = (term_of(*entry) for entry in entries)
        return np.array([self._cost([term], _inner_of([term])) for term in terms])

    def _cost(self, terms: Collection[Product], inner: Iterable[Inner]) -> float:
        numbers = len(terms) + sum(0.5 if each in self.shared else 1.3 for each in inner)
        own = ((self.row, term) for term in terms)
        return self.costs.of_terms([*self.elsewhere, *own]) + PER_NUMBER * numbers

    def _loss(self, squares: Floats) -> Floats:
        """What passes the noise is an error of the model, and counts as correlated residuals do."""
        excess = np.maximum((squares - len(self.target)) / MOST_CORRELATED, 1.0)
        return (
            np.minimum(squares, len(self.target) + MOST_CORRELATED)
            + MOST_CORRELATED * np.log(excess)
        ) / 2

    def _extend(
        self,
        base: Candidate,
        dictionary: Dictionary,
        costs: Floats,
        count: int,
        others: dict[Inner, float] | None = None,
    ) -> None:
        """Fit `base` with each of the most promising entries."""
        mark = base.key, count
        if (
            self._spent
            or not np.isfinite(base.score)
            or (others is None and mark in self._extended)
        ):
            return
        self._extended.add(mark)
        equation, columns = base.equation, self.samples.columns
        features = equation.features(columns)
        design = (np.vstack([features, equation.slopes(columns, features)]) @ self.response).T
        basis = np.linalg.qr(np.nan_to_num(design))[0]
        residual = self.target - basis @ (basis.T @ self.target)
        gains, steps = dictionary.gains(basis, residual)
        squares = residual @ residual - dictionary.best_gains(gains)
        scores = self._loss(squares) + costs
        likeliest = np.argsort(scores)[: count + len(equation.terms)].tolist()
        proposals = (dictionary.proposal(index, gains, steps) for index in likeliest)
        for term, inner in [each for each in proposals if each[0] not in base.key][:count]:
            self._fit((*equation.terms, term), (others or {}) | inner | equation.inner)

    def _linear(
        self, terms: tuple[Product, ...], inner: dict[Inner, float]
    ) -> tuple[Equation, Floats, Floats, Floats]:
        """With the best coefficients; its features; its unit columns; and the residual."""
        features = Equation(terms, np.zeros(0), inner).features(self.samples.columns)
        design = features @ self.response
        norms = np.sqrt(np.square(design).sum(axis=1)) + 1e-200
        design /= norms[:, None]
        sizes = _least_squares(design, self.target)
        return Equation(terms, sizes / norms, inner), features, design, self.target - sizes @ design

    def _fit(self, terms: Iterable[Product], start: dict[Inner, float]) -> Candidate:
        terms = tuple(terms)
        if (earlier := self.pool.get(frozenset(terms))) is not None:
            return earlier
        self.work -= 1
        inner = {each: start[each] for term in terms for form in term.forms for each in form.inner}
        equation, features, design, residual = self._linear(terms, inner)
        squares = float(residual @ residual)
        for _ in range(_STEPS if inner else 0):
            slopes = equation.slopes(self.samples.columns, features) @ self.response
            norms = np.sqrt(np.square(slopes).sum(axis=1)) + 1e-200
            if not np.isfinite(norms).all():
                break
            whole = np.vstack([design, slopes / norms[:, None]])
            step = _least_squares(whole, residual)
            enough = max(0.2, 0.003 * (squares - len(self.target)))
            if step @ whole @ residual < enough:
                break
            step = step[len(terms) :] / norms
            step /= max(np.abs(step).max(), 1.0)
            for share in 1.0, 0.25:
                moves = zip(equation.inner.items(), share * step, strict=True)
                trial = self._linear(terms, {each: each.moved(v, by) for (each, v), by in moves})
                if (gain := squares - float(trial[3] @ trial[3])) > 0:
                    (equation, features, design, residual), squares = trial, squares - gain
                    break
            if not gain > enough:
                break
        score = float(self._loss(np.array(squares))) + self._cost(terms, inner)
        is_sound = np.isfinite(score) and np.isfinite(equation.coefficients).all()
        found = Candidate(equation, score if is_sound else np.inf)
        self.pool[found.key] = found
        return found


def _inner_of(terms: Iterable[Product]) -> set[Inner]:
    return {each for term in terms for form in term.forms for each in form.inner}


def _least_squares(rows: Floats, target: Floats) -> Floats:
    """The weights of `rows`, which are of length one."""
    gram = rows @ rows.T
    gram.flat[:: len(gram) + 1] += 1e-13
    return np.asarray(np.linalg.solve(gram, rows @ target))
