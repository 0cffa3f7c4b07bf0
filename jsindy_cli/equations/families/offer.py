"""What a family may build its terms from."""

from dataclasses import dataclass

from jsindy_cli.equations.model import LibrarySettings, ModelSpec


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
        first_input = len(spec.states) * spec.order
        return (
            *range(spec.moving if self.settings.derivatives else len(spec.declared)),
            *range(first_input, first_input + len(spec.inputs)),
        )
