"""The signs and sizes that named parameters are expected to have."""

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.equations.model import ModelSpec

# People write signs into their equations, or else into a guess. Another sign must gain these nats,
# which are odds of 20 to 1.
WRONG_SIGN_NATS = 3.0


def expected_signs(spec: ModelSpec) -> Floats:
    """Zero where either will do."""
    guess, signs = dict(spec.guess), []
    for name in spec.parameters:
        stated = spec.structure.range_of(name)
        usual = -1.0 if stated.upper <= 0 else 0.0 if -np.inf < stated.lower < 0 else 1.0
        signs.append(np.sign(guess.get(name, usual)))
    return np.array(signs)


def sign_cost(spec: ModelSpec, numbers: Floats) -> Floats:
    """In nats. The last axis of `numbers` begins with the parameters."""
    wrong = numbers[..., : len(spec.parameters)] * expected_signs(spec) < 0
    return np.asarray(WRONG_SIGN_NATS * wrong.sum(axis=-1))


def guess_cost(spec: ModelSpec, numbers: Floats) -> Floats:
    """In nats: the square of each logarithm of a value over its guess. A guess may be far off, so
    none costs more than a tenfold miss does."""
    guess = dict(spec.guess)
    given = [j for j, name in enumerate(spec.parameters) if guess.get(name)]
    ratios = np.abs(numbers[..., given] / [guess[spec.parameters[j]] for j in given])
    return np.asarray(np.square(np.log(np.clip(ratios, 0.1, 10.0))).sum(axis=-1))
