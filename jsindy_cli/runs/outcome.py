"""What `simulate` comes to."""

from dataclasses import dataclass

from jsindy_cli.runs.petab import Nominal
from jsindy_cli.store.data_file import StoredData


@dataclass(frozen=True, eq=False)
class Outcome:
    """`failure` says why a solution stops short, if one does. The part before is in `stored`."""

    stored: StoredData
    notes: tuple[str, ...]
    failure: str
    nominal: Nominal | None = None  # of a PEtab problem
