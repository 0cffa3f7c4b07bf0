"""The signs that named parameters are expected to have."""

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
