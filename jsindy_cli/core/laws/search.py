"""The search for a law: linearise, propose terms, solve the finalists, and again until it stays."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.laws.beam import Beam, Candidate
from jsindy_cli.core.laws.costs import Costs
from jsindy_cli.core.laws.dictionary import Samples
from jsindy_cli.core.laws.joint import Joint, JointProblem
from jsindy_cli.core.laws.law import Equation, Law
from jsindy_cli.core.laws.offer import entries_of, floors, library_products, offered_forms
from jsindy_cli.core.laws.rows import Discretisation, WeightedData
from jsindy_cli.core.noise.estimate import estimate_noise
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.noise.serial import MOST_CORRELATED
from jsindy_cli.core.selection.prior import PER_NUMBER
from jsindy_cli.core.types.task import Task
from jsindy_cli.equations.model import Model

_MOST_ROUNDS = 5  # a law stays after two or three, as a rule
_FINALISTS, _NEAR_NATS = 8, 12.0  # beside the best: those whose linearised score is this close
# The rows that are kept of the linearised problem, for each equation. Smooth terms along a few
# trajectories span no more.
_ROWS = 50
# Where no law is exact, precise data would show one detail after another. So the equations are
# held only so tightly that a whole record resolves this share of a rate, and the law stays short.
_RESOLUTION = 6e-4
_NO_SHORTER = 4.0  # nats, against a law with as many numbers as a polynomial that explains the data
_KEPT = 3  # of a round's finalists, for the next
_TIGHTER = 9.0  # than the present model bears: proposals are judged as if they were the truth


@dataclass(frozen=True, eq=False)
class Ranking:
    """The finalists, the best first, with minus the log of each one's posterior."""

    joints: list[Joint]
    scores: Floats


class LawSearch:
    """From a `model` over the library, which may already be one that `explains` the data."""

    def __init__(
        self, task: Task, model: Model, grid: Discretisation, noise: Noise, explains: bool
    ) -> None:
        self.task, self.grid, self.noise = task, grid, noise
        self.products = library_products(model.spec)
        self.costs = Costs(model.spec, self.products, bool(grid.unseen.any()))
        tightest = _RESOLUTION * np.sqrt(grid.phase.sum())
        self.problem = JointProblem(WeightedData(grid, noise), self.costs, task.deadline, tightest)
        equations = (
            Equation(tuple(self.products[f] for f in np.flatnonzero(row)), row[row != 0], {})
            for row in model.coefficients
        )
        law = Law.untied(equations, model.parameters)
        self._enough = law.numbers if explains else np.inf
        self.first = self.problem.settle(law, self.grid.first_state, tightest)
        # Forms are offered where they are defined, and that must hold past the excerpt too.
        floor, point = floors(grid), self.first.point
        self.start = replace(point, state=np.maximum(point.state, floor[: len(law.equations)]))
        columns = np.hstack([self.start.columns, np.maximum(grid.whole, floor).T])
        self.forms = offered_forms(grid, task.settings.forms, columns)
        self.entries = [
            entries_of(row, model, self.products, self.forms) for row in range(len(law.equations))
        ]

    def has_forms(self, law: Law) -> bool:
        return not law.forms.isdisjoint(self.forms)

    def run(self) -> Ranking:
        ranking = self._ranked([self.first])
        if not (np.isfinite(self.first.loss) and self.forms):
            return ranking
        tighter = _TIGHTER
        for count in range(1, _MOST_ROUNDS + 1):
            if self.task.deadline.passed():
                break
            self.task.progress(f"Searching for a law beyond polynomials, round {count}")
            before = ranking.joints[0]
            looseness = max(before.looseness / tighter, self.problem.tightest)
            # The best polynomial always stays in, as the rival that a law must beat.
            polynomial = next(j for j in ranking.joints if not self.has_forms(j.point.law))
            earlier = self._settled(dict.fromkeys([*ranking.joints[:_KEPT], polynomial]))
            joints = {joint.point.law.key: joint for joint in earlier}
            point = earlier[0].point if count > 1 else self.start
            for law in self._proposals(Joint(self.problem, point, looseness)):
                if law.key not in joints and not self.task.deadline.passed():
                    # One law that cannot be solved must not end the search.
                    with suppress(np.linalg.LinAlgError):
                        joints[law.key] = self.problem.settle(law, point.state, looseness)
            ranking = self._ranked(list(joints.values()))
            best = ranking.joints[0]
            is_polynomial = not self.has_forms(best.point.law) and best.looseness <= looseness
            stays = best.point.law.key == point.law.key
            if is_polynomial or (stays and looseness >= best.looseness):
                break
            # If no law bears tighter equations, those have favoured terms that only mend them.
            tighter = 1.0 if stays else tighter
            self._renew_noise(best)
        return ranking

    def _ranked(self, joints: list[Joint]) -> Ranking:
        """The errors of equations that do not hold exactly count as correlated residuals do."""
        drift = min(joints, key=lambda each: each.score(1.0)).drift
        scores = np.array(
            [each.score(min(1.0, MOST_CORRELATED / (drift + 1e-9))) for each in joints]
        )
        laws = [each.point.law for each in joints]
        scores += [
            _NO_SHORTER * (self.has_forms(law) and law.numbers >= self._enough) for law in laws
        ]
        scores = np.nan_to_num(scores, nan=np.inf)
        order = np.argsort(scores, kind="stable")
        return Ranking([joints[k] for k in order], scores[order])

    def _settled(self, joints: Iterable[Joint]) -> list[Joint]:
        """Under the present noise."""
        return [
            each
            if each.problem is self.problem
            else self.problem.settle(each.point.law, each.point.state, each.looseness)
            for each in joints
        ]

    def _renew_noise(self, best: Joint) -> None:
        """From the residuals, once the equations are too tight to follow the noise."""
        rows, grid = self.grid.observations, self.grid
        if best.drift < 0.05 * len(rows.value):
            residuals = grid.residuals(best.point.state, best.point.law.named)
            taken = best.point.law.numbers + len(rows.runs) * len(grid.spread) + best.drift
            leverage = np.full(len(residuals), min(taken / len(residuals), 0.9))
            self.noise = estimate_noise(rows, residuals, leverage, self.task.settings.noise)
            self.problem = replace(self.problem, data=WeightedData(grid, self.noise))

    def _proposals(self, about: Joint) -> Iterator[Law]:
        """Each equation in turn takes its best terms. Then come laws with one other equation."""
        law, samples = about.point.law, Samples(about.point.columns)
        responses, target = self._linearised(about, samples)
        equations, own_terms = list(law.equations), set(self.products)
        runners: list[tuple[float, int, Candidate]] = []
        polynomials, leanest, hidden = list(equations), list(equations), self.grid.unseen
        # A measured state's equation could absorb what a hidden one's lacks, so those come first.
        rows = [row for row, entries in enumerate(self.entries) if entries]
        for row in sorted(rows, key=lambda row: not hidden[row]):
            others = [
                _tangent_space(each, samples) @ responses[k]
                for k, each in enumerate(equations)
                if k != row
            ]
            basis = _orthonormal(np.vstack([np.zeros((0, len(target))), *others]).T)
            response = responses[row] - responses[row] @ basis @ basis.T
            left = target - basis @ (basis.T @ target)
            problem = self.entries[row], samples, response, left
            beam = Beam(*problem, self.costs, equations, row, self.task.deadline)
            beam.search()
            best, *rest = ranked = beam.ranked()
            equations[row] = best.equation
            polynomials[row] = next(each for each in ranked if each.key <= own_terms).equation
            # A long equation may fit the linearised problem better only since it was made about it.
            leanest[row] = min(ranked, key=lambda e: e.score + PER_NUMBER * len(e.key)).equation
            runners += [(each.score - best.score, row, each) for each in rest[:_FINALISTS]]
            if about.looseness > self.problem.tightest:
                own = len(self.grid.spread) - len(equations) + row
                yield from (law.with_equation(row, each) for each in beam.sticking(own))
        yield (first := Law.untied(equations, law.named))
        yield from (Law.untied(each, law.named) for each in (polynomials, leanest))
        for row in rows if hidden.any() else ():
            yield law.with_equation(row, equations[row])
        for gap, row, other in sorted(runners, key=lambda entry: entry[0])[:_FINALISTS]:
            if gap < _NEAR_NATS:
                yield first.with_equation(row, other.equation)

    def _linearised(self, about: Joint, samples: Samples) -> tuple[list[Floats], Floats]:
        """For each equation, the map from a term's values to its column; and the data's column.

        The state and the named parameters are projected out, and the rest is written in a basis of
        what the terms can do, which random sums of them give.
        """
        point, random = about.point, np.random.default_rng(0)
        equations, sums = point.law.equations, []
        for row, entries in enumerate(self.entries):
            values = [_tangent_space(equations[row], samples)]
            if entries:
                chosen = random.choice(len(entries), min(len(entries), 4 * _ROWS), replace=False)
                drawn = np.concatenate(
                    [
                        factor.values(samples.columns, {}) * samples.of(form)[0]
                        for factor, form in (entries[k] for k in chosen)
                    ]
                    + [samples.of(form)[0] for form in self.forms if len(form.starts) > _ROWS]
                )
                drawn = np.nan_to_num(
                    drawn / np.linalg.norm(drawn, axis=1)[:, None], posinf=0, neginf=0
                )
                count = _ROWS + int(self.grid.phase.sum() / 2)
                values.append(random.normal(size=(min(count, 4 * _ROWS), len(drawn))) @ drawn)
            sums.append(point.forcing(row, np.vstack(values)))
        defects = np.hstack([point.by_named[1], *sums])
        misses = np.pad(point.by_named[0], ((0, 0), (0, defects.shape[1] - len(point.law.named))))
        misses, defects, _ = about.projected(misses, defects)
        count = len(misses)
        named, whole = np.hsplit(np.vstack([misses, defects]), [len(point.law.named)])
        named = _orthonormal(named)
        whole = _orthonormal(whole - named @ (named.T @ whole))
        # Rounding leaves a trace of what the state can do, which tight equations would magnify.
        basis = np.vstack(about.projected(whole[:count], whole[count:])[:2])
        responses = [part.T @ basis[count:] / about.looseness for part in self.grid.weigh_each]
        target = np.append(point.misses, point.defects / about.looseness) @ basis
        for rates, response in zip(point.law.rates(samples.columns), responses, strict=True):
            target += rates @ response
        return responses, target


def _tangent_space(equation: Equation, samples: Samples) -> Floats:
    features = equation.features(samples.columns)
    return np.nan_to_num(np.vstack([features, equation.slopes(samples.columns, features)]))


def _orthonormal(columns: Floats) -> Floats:
    """A basis of their span, less what rounding decides."""
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    for least in 1e-13, 1e-3:
        values, vectors = np.linalg.eigh(columns.T @ columns)
        kept = values > least * values.max(initial=0.0)
        columns = columns @ (vectors[:, kept] / np.sqrt(values[kept]))
    return columns
