"""The joint objective and its Gauss-Newton terms, one element at a time.

The unknowns are the state's coefficients, as (blocks, states, block), and the border: the named
parameters and then the library coefficients that `Columns` lists.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsindy_cli.core.linalg.band import Front, take
from jsindy_cli.equations.field import Field

_FEW_CHANNELS = 6  # up to which a fused sum is faster than a matrix product


class Elements(NamedTuple):
    """What each element knows, stacked on the first axis."""

    collocation: Array  # (order + 1, points, window)
    root_weight: Array  # (points,)
    partner_share: Array  # (points,): 1 if paired, until `WeightArrays.partner_share` scales it
    drive: Array  # (points, inputs + 1): the inputs and time
    kernel_root: Array  # (rows, window)
    kernel_unit: Array  # (rows,): `kernel_root` applied to the function 1
    data: Array  # (channels, rows, window + 1): the basis at the samples, then their values
    grams: Array  # (channels + 1, window, window): of `data`, and then of `kernel_root`
    # (points, inputs + 1, parameters): what a unit of each adds to `drive`, where delays hold any.
    by_lag: Array | None = None


class Arrays(NamedTuple):
    """A discretised problem, padded to a capacity. Only the first `used` elements are real."""

    elements: Elements
    used: Array
    matrix: Array  # (channels, states)
    # (blocks, block) and (): the kernel's inner products of 1 with the basis and with itself.
    unit_products: Array
    unit_norm: Array


class WeightArrays(NamedTuple):
    data: Array  # (channels,): alpha
    dynamics: Array  # (states,): beta
    kernel: Array  # (states,): lambda over the kernel's variance
    kernel_metric: Array  # (states,): the same for a unit of damping
    stiffness: Array  # (states,): the kernel's variance over that of its constant
    partner_share: Array  # (): the share of a paired point's defect that its partner's replaces


class Columns(NamedTuple):
    """The border. Columns that are not `free` stay put, but still get their Schur complement."""

    equation: Array  # (library columns,)
    term: Array  # (library columns,)
    free: Array  # (border,)
    precision: Array  # (border,): mu
    metric: Array  # (border,)
    # (states, few): the states in each equation, padded with their count. None if there are many.
    involved: Array | None = None
    # (3, border): the lower and upper bounds, and the prior's mean. None if a model states none.
    ranges: Array | None = None


class Point(NamedTuple):
    state: Array
    border: Array


class Parts(NamedTuple):
    """Sums of squares, before their weights."""

    data: Array
    dynamics: Array
    kernel: Array


class Slopes(NamedTuple):
    """The defect x^(p) - f of one element and the derivatives of f, times the root weights."""

    defect: Array  # (states, points)
    by_state: Array  # (order, states, states, points): the last two are equation and point
    by_parameter: Array  # (parameters, states, points)
    features: Array  # (terms, points)


def _contract(left: Array, right: Array, axis: int | tuple[int, ...]) -> Array:
    # At these sizes a fused multiply and sum beats a call to a matrix product.
    return (left * right).sum(axis)


class Objective:
    """The objective near one point."""

    def __init__(
        self, field: Field, arrays: Arrays, weights: WeightArrays, columns: Columns, point: Point
    ) -> None:
        self.field, self.arrays, self.weights, self.columns = field, arrays, weights, columns
        self.point = point
        self.parameters, self.coefficients = self.unpack(point.border)
        # The kernel's constant enters linearly, and is set to its best value at every point.
        products = _contract(point.state, arrays.unit_products[:, None], (0, 2))
        self.level = products / (arrays.unit_norm + weights.stiffness)

    def unpack(self, border: Array) -> tuple[Array, Array]:
        field, columns = self.field, self.columns
        by_equation = columns.equation == jnp.arange(field.states)[:, None]
        by_term = columns.term[:, None] == jnp.arange(len(field.terms))
        return border[: field.parameters], (by_equation * border[field.parameters :]) @ by_term

    @property
    def off_prior(self) -> Array:
        ranges = self.columns.ranges
        return self.point.border if ranges is None else self.point.border - ranges[2]

    def loss(self, parts: Parts) -> Array:
        weights = self.weights
        kernel = parts.kernel + weights.stiffness * self.level**2
        per_state = weights.dynamics * parts.dynamics + weights.kernel * kernel
        prior = self.columns.precision * self.off_prior**2
        return ((weights.data * parts.data).sum() + per_state.sum() + prior.sum()) / 2

    def parts(self, index: Array) -> Parts:
        element, window = self._load(index)
        data, kernel = self._linear_residuals(element, window)
        return _squares(data, _paired(element, self._defect(element, window)), kernel)

    def front(self, index: Array, damping: Array) -> Front:
        """The element's normal equations. The border's last column is the gradient."""
        field, weights, columns = self.field, self.weights, self.columns
        element, window = self._load(index)
        states, width = window.shape
        slopes = self._slopes(element, window)
        data, kernel = self._linear_residuals(element, window)

        defect, _, by_parameter, features = (_paired(element, part) for part in slopes)
        root = jnp.sqrt(weights.dynamics)[:, None]
        # Transposed Jacobians: a row for each unknown, a column for each equation and point.
        in_equation = columns.equation[:, None] == jnp.arange(states)
        by_term = jnp.where(in_equation[..., None], features[columns.term][:, None], 0.0)
        by_border = jnp.concatenate([-by_parameter, -by_term, defect[None]]) * root
        multiply = self._dense_products if columns.involved is None else self._sparse_products
        hessian, border = multiply(element, slopes, by_border)
        by_border = by_border.reshape(len(by_border), -1)

        matrix = self.arrays.matrix
        mixing = weights.data[:, None, None] * matrix[:, :, None] * matrix[:, None, :]
        smoothing = jnp.diag(weights.kernel + damping * weights.kernel_metric)
        mixing = jnp.concatenate([mixing, smoothing[None]])
        if len(mixing) > _FEW_CHANNELS:
            hessian += jnp.einsum("cij,cab->iajb", mixing, element.grams)
        else:
            for mix, gram in zip(mixing, element.grams, strict=True):
                hessian += mix[:, None, :, None] * gram[:, None, :]
        by_channel = weights.data[:, None] * _contract(element.data[..., :-1], data[..., None], 1)
        gradient = _contract(matrix[..., None], by_channel[:, None], 0)
        gradient += weights.kernel[:, None] * (kernel @ element.kernel_root)
        border += gradient[..., None] * (jnp.arange(len(by_border)) == len(by_border) - 1)

        first, second = slice(width // 2), slice(width // 2, None)
        size = states * width // 2
        upper = hessian[:, first, :, first], hessian[:, first, :, second], border[:, first]
        lower = hessian[:, second, :, second], border[:, second]
        dense = jnp.concatenate([by_border[: field.parameters], by_border[-1:]])
        return Front(
            upper=jnp.concatenate([part.reshape(size, -1) for part in upper], axis=1),
            lower=jnp.concatenate([part.reshape(size, -1) for part in lower], axis=1),
            total=(
                _squares(data, defect, kernel),
                features @ features.T,
                dense @ by_border.T,
            ),
            kept=slopes,
        )

    def _by_state(self, element: Elements, own: Array, slopes: Array) -> Array:
        """(states, window, equations, points), for states that are the equations' `own` or not.

        `own` is (states, equations), and `slopes` is (order, states, equations, points).
        """
        basis = element.collocation.swapaxes(1, 2)[:, :, None]
        result = own[:, None, :, None] * _paired(element, basis[-1] * element.root_weight)
        for k in range(self.field.order):
            slope = slopes[k][:, None]
            result -= slope * (1 - element.partner_share) * basis[k]
            result -= _partners(slope) * element.partner_share * _partners(basis[k])
        return result * jnp.sqrt(self.weights.dynamics)[:, None]

    def _dense_products(
        self, element: Elements, slopes: Slopes, by_border: Array
    ) -> tuple[Array, Array]:
        """The state's Jacobian times itself, and times the border's."""
        by_state = self._by_state(element, jnp.eye(self.field.states), slopes.by_state)
        states, width = by_state.shape[:2]
        rows = by_state.reshape(states * width, -1)
        products = rows @ jnp.concatenate([rows, by_border.reshape(len(by_border), -1)]).T
        hessian, border = jnp.split(products, [states * width], axis=1)
        return hessian.reshape(states, width, states, width), border.reshape(states, width, -1)

    def _sparse_products(
        self, element: Elements, slopes: Slopes, by_border: Array
    ) -> tuple[Array, Array]:
        """The same from each equation's few states, at a cost that does not grow as their cube."""
        involved, states, named = self.columns.involved, self.field.states, self.field.parameters
        assert involved is not None
        places = 1.0 * (involved[..., None] == jnp.arange(states))
        own = 1.0 * (involved == jnp.arange(states)[:, None]).T
        local = self._by_state(element, own, jnp.einsum("ens,ksep->knep", places, slopes.by_state))
        local = local.transpose(2, 0, 1, 3)
        width = local.shape[2]
        grams = jnp.einsum("enap,embp->enmab", local, local)
        hessian = jnp.zeros((states, states, width, width))
        hessian = hessian.at[involved[:, :, None], involved[:, None]].add(grams, mode="drop")

        # A term acts in its own equation alone.
        equation = jnp.minimum(self.columns.equation, states - 1)
        terms = _contract(local[equation], by_border[named:-1].sum(axis=1)[:, None, None], 3)
        terms = jnp.einsum("cna,cns->sac", terms, places[equation])
        dense = jnp.concatenate([by_border[:named], by_border[-1:]])
        dense = jnp.einsum("enap,qep,ens->saq", local, dense, places)
        border = jnp.concatenate([dense[..., :-1], terms, dense[..., -1:]], axis=2)
        return hessian.swapaxes(1, 2), border

    def border_block(self, feature_gram: Array, dense_rows: Array) -> Array:
        """The border's own normal equations, gradient last, from the totals of `front`."""
        columns, named = self.columns, self.field.parameters
        same = columns.equation[:, None] == columns.equation
        gram = feature_gram[columns.term][:, columns.term]
        gram = jnp.where(same, gram * self.weights.dynamics[columns.equation], 0.0)
        sides = dense_rows[:, named:-1].T
        middle = jnp.concatenate([sides[:, :-1], gram, sides[:, -1:]], axis=1)
        return jnp.concatenate([dense_rows[:-1], middle, dense_rows[-1:]])

    def curvature(
        self, index: Array, slopes: Slopes, step: Point, moved: "Objective", shift: Array
    ) -> tuple[tuple[Array, Array], Array]:
        """J^T times what the linear model missed of the defect at `moved`, one `step` away.

        `shift` is that step's coefficient matrix. Returns the shares of the parameters and of the
        coefficient matrix, and that of the window.
        """
        element, window = moved._load(index)
        change = _derivatives(element, _window(step.state, index))
        linear = slopes.defect + change[-1] * element.root_weight
        linear -= _contract(slopes.by_state, change[:-1, :, None], (0, 1))
        linear -= _contract(
            slopes.by_parameter, step.border[: self.field.parameters, None, None], 0
        )
        linear -= shift @ jnp.where(jnp.isfinite(slopes.features), slopes.features, 0.0)
        missed = _paired(element, _paired(element, moved._defect(element, window) - linear))
        missed *= self.weights.dynamics[:, None]
        pulls = jnp.concatenate(
            [-_contract(slopes.by_state, missed, 2), (missed * element.root_weight)[None]]
        )
        by_parameter = -_contract(slopes.by_parameter, missed, (1, 2))
        by_window = _contract(pulls[..., None], element.collocation[:, None], (0, 2))
        return (by_parameter, -missed @ slopes.features.T), by_window

    def kernel_norm(self, index: Array, state: Array) -> Array:
        root = take(self.arrays.elements.kernel_root, index)
        return jnp.square(_window(state, index) @ root.T).sum(axis=1)

    def _load(self, index: Array) -> tuple[Elements, Array]:
        element = take(self.arrays.elements, index)
        element = element._replace(partner_share=element.partner_share * self.weights.partner_share)
        return element, _window(self.point.state, index)

    def _linear_residuals(self, element: Elements, window: Array) -> tuple[Array, Array]:
        sensed = _contract(self.arrays.matrix[..., None], window, 1)
        data = _contract(element.data[..., :-1], sensed[:, None], 2) - element.data[..., -1]
        return data, window @ element.kernel_root.T - self.level[:, None] * element.kernel_unit

    def _rates(self, element: Elements, lower: Array, parameters: Array) -> Array:
        variables = _variables(element, lower, parameters)
        return jnp.asarray(self.field.rates(variables, self.coefficients, parameters, jnp).T)

    def _defect(self, element: Elements, window: Array) -> Array:
        values = _derivatives(element, window)
        return _weigh(element, values[-1] - self._rates(element, values[:-1], self.parameters))

    def _slopes(self, element: Elements, window: Array) -> Slopes:
        field = self.field
        values = _derivatives(element, window)
        lower = values[:-1]

        # Points do not interact, so one nudge to a variable at all points gives its derivative.
        def nudged(nudge: Array, parameters: Array) -> Array:
            return self._rates(element, lower + nudge[..., None], parameters)

        rest = jnp.zeros(lower.shape[:-1])
        by_state = jnp.moveaxis(jax.jacfwd(nudged)(rest, self.parameters), (2, 3), (0, 1))
        by_parameter = jnp.zeros((0, *values.shape[1:]))
        if field.parameters:
            by_parameter = jnp.moveaxis(jax.jacfwd(nudged, 1)(rest, self.parameters), 2, 0)
        variables = _variables(element, lower, self.parameters)
        features = field.features(variables, jnp, self.parameters).T
        defect = values[-1] - self._rates(element, lower, self.parameters)
        return Slopes(*(_weigh(element, x) for x in (defect, by_state, by_parameter, features)))


def _variables(element: Elements, lower: Array, parameters: Array) -> Array:
    drive = element.drive if element.by_lag is None else element.drive + element.by_lag @ parameters
    return jnp.concatenate([lower.reshape(-1, lower.shape[-1]).T, drive], axis=1)


def _window(state: Array, index: Array) -> Array:
    return jnp.concatenate([take(state, index), take(state, index + 1)], axis=1)


def _derivatives(element: Elements, window: Array) -> Array:
    """(order + 1, states, points)"""
    return _contract(element.collocation[:, None], window[:, None], 3)


def _weigh(element: Elements, values: Array) -> Array:
    # A term may be undefined at a padding point, where the state reads zero.
    return jnp.where(element.root_weight > 0, values * element.root_weight, 0.0)


def _partners(values: Array) -> Array:
    points = values.shape[-1]
    return values[..., np.minimum(np.arange(points) ^ 1, points - 1)]


def _paired(element: Elements, values: Array) -> Array:
    return values + element.partner_share * (_partners(values) - values)


def _squares(data: Array, defect: Array, kernel: Array) -> Parts:
    return Parts(*(jnp.square(part).sum(axis=1) for part in (data, defect, kernel)))
