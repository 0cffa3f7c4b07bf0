"""What a family may build its terms from."""

from dataclasses import dataclass

import sympy

from jsindy_cli.equations.model import LibrarySettings, ModelSpec, variable


@dataclass(frozen=True)
class Offer:
    """`spec` has the variables, and no terms yet. `clock` names the data's time column."""

    spec: ModelSpec
    settings: LibrarySettings
    clock: str

    @property
    def indices(self) -> tuple[int, ...]:
        """Of the variables that the settings allow in a term. Time is not among them."""
        spec = self.spec
        # A delay that only a sensor has belongs to the measurement, and not to the dynamics.
        idle = set() if self.settings.delays else set(spec.delayed) - spec.symbols_in_solutions
        sensed = idle & sympy.Tuple(*spec.structure.expressions).free_symbols
        return (
            *range(spec.moving if self.settings.derivatives else len(spec.declared)),
            *(
                j
                for j in range(spec.size, spec.size + len(spec.inputs))
                if variable(j) not in sensed
            ),
        )
