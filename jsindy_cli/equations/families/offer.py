"""What a family may build its terms from."""

from dataclasses import dataclass

from jsindy_cli.equations.model import LibrarySettings, ModelSpec


@dataclass(frozen=True)
class Offer:
    """`library` has the variables, and no terms yet. `clock` names the data's time column."""

    library: ModelSpec
    settings: LibrarySettings
    clock: str

    @property
    def indices(self) -> tuple[int, ...]:
        """Of the variables that the settings allow in a term. Time is not among them."""
        library = self.library
        first_input = len(library.states) * library.order
        moving = first_input - len(library.per_run)
        return (
            *range(moving if self.settings.derivatives else len(library.declared)),
            *range(first_input, first_input + len(library.inputs)),
        )
