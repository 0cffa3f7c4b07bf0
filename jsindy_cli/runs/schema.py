"""Every config key, with its type and its range. docs/config.md says what each means."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

import yaml

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.compiled.devices import DeviceKind
from jsindy_cli.core.types.settings import (
    BasisSettings,
    KernelSettings,
    MethodSettings,
    NoiseSettings,
    Settings,
    SolverSettings,
    SparsifierSettings,
)
from jsindy_cli.data.integrate import IntegratorSettings
from jsindy_cli.data.noise import NoiseConfig
from jsindy_cli.data.operators import ObsSettings, sample_count
from jsindy_cli.data.systems import SystemSettings
from jsindy_cli.data.table import TableSettings
from jsindy_cli.equations.model import FormFamily, LibrarySettings

_FIT_GROUPS = ("method", "kernel", "basis", "solver", "sparsifier")
GROUPS = ("obs", "noise", "library", *_FIT_GROUPS, "experiment")
_COLUMN_KEYS = ("time", "states", "inputs", "run", "inputs_between", "angles", "same_time")
# Keys as they are typed, and where the schema keeps them.
SHORT_KEYS = {"system": "system.name", **{key: f"table.{key}" for key in _COLUMN_KEYS}}
_LOUDEST = 1e75
_SPARSIFIER_KEYS = {
    "stlsq": ("threshold", "ridge"),
    "ensemble": ("threshold", "ridge", "bags"),
    "sr3": ("penalty", "relaxation", "norm"),
    "lasso": ("penalty",),
    "miosr": ("max_terms", "ridge"),
}


@dataclass(frozen=True)
class Config:
    experiment: str | None = None
    system: SystemSettings = field(default_factory=SystemSettings)
    x0: tuple[float, ...] | None = None
    dt: float | None = None
    horizon: float | None = None
    seed: int = 0
    obs: ObsSettings = field(default_factory=ObsSettings)
    noise: NoiseConfig = field(default_factory=NoiseConfig)
    integrator: IntegratorSettings = field(default_factory=IntegratorSettings)
    model: str | None = None
    data: tuple[str, ...] = ()
    test: tuple[str, ...] = ()
    table: TableSettings = field(default_factory=TableSettings)
    order: int | Literal["auto"] | None = None
    hidden: int | Literal["auto"] = 0
    library: LibrarySettings = field(default_factory=LibrarySettings)
    known: str | dict[str, Any] | None = None
    method: MethodSettings = field(default_factory=MethodSettings)
    kernel: KernelSettings = field(default_factory=KernelSettings)
    basis: BasisSettings = field(default_factory=BasisSettings)
    solver: SolverSettings = field(default_factory=SolverSettings)
    sparsifier: SparsifierSettings = field(default_factory=SparsifierSettings)
    terms: int | None = None
    starts: int | None = None
    guess: Literal["none", "nominal"] = "none"
    export: Literal["none", "sbml"] = "none"
    time_limit: float | None = None
    forecast: float | None = None
    band: bool = False
    device: DeviceKind = "auto"
    plots: bool = True
    out: str | None = None
    overwrite: bool = False
    config_dir: Path | None = None

    def __post_init__(self) -> None:
        for key, value in self._positive().items():
            if value is not None and value <= 0:
                raise InputError(f"{key} must be positive, not {value:g}.")
        for key, value in self._numbers().items():
            if isinstance(value, int | float) and value < 0:
                raise InputError(f"{key} must be 0 or more, not {value:g}.")
        if self.obs.keep > 1:
            raise InputError(f"obs.keep is a probability, at most 1, not {self.obs.keep:g}.")
        if self.noise.sigma is not None and self.noise.ratio is not None:
            raise InputError("Give either noise.sigma or noise.ratio, not both.")
        if max(self.noise.sigma or 0, self.noise.ratio or 0, self.noise.spread or 0) > _LOUDEST:
            raise InputError(f"A level of noise must be at most {_LOUDEST:g}.")
        if self.out == "":
            raise InputError("out= must name a folder.")
        limits.STATES.check(self.stated_hidden, "hidden")
        limits.STATES.check(self.noise.columns or 0, "noise.columns")
        limits.ORDER.check(self.stated_order or 0, "order")
        if self.dt and self.horizon and sample_count(self.dt, self.horizon) < 2 - bool(self.model):
            raise InputError(
                f"horizon={self.horizon:g} at dt={self.dt:g} leaves one sample. "
                "Raise horizon or lower dt."
            )

    @property
    def chooses_states(self) -> bool:
        return "auto" in (self.hidden, self.order) and self.method.name == "auto"

    @property
    def stated_hidden(self) -> int:
        return 0 if self.hidden == "auto" else self.hidden

    @property
    def stated_order(self) -> int | None:
        return None if self.order == "auto" else self.order

    def settings(self, simulated: bool) -> Settings:
        """For the solver, which is never told the level of noise that was simulated."""
        noise, forms = self.noise, self.library.forms
        sigma = None if simulated else noise.sigma
        return Settings(
            **{group: getattr(self, group) for group in _FIT_GROUPS},
            noise=NoiseSettings(sigma, noise.proportional, noise.robust, noise.auto),
            forms=get_args(FormFamily)
            if forms == "auto"
            else ()
            if forms == "none"
            else tuple(dict.fromkeys(forms)),
            terms=self.terms,
            starts=self.starts,
            draws=0 if simulated else self.seed,
            time_limit=self.time_limit,
        )

    def idle_keys(self) -> list[str]:
        """A sentence for each key that is set and that the chosen option does not read.

        They are no error, since a sweep may set one key for several options.
        """
        takes_turns = self.obs.name in ("alternating", "hidden")
        read = _SPARSIFIER_KEYS.get(self.sparsifier.name, ())
        idle = {
            "obs": {
                "block": not takes_turns,
                "keep": self.obs.name != "dropout",
                "matrix": self.obs.name != "linear",
            },
            "method": dict.fromkeys(vars(self.method), self.method.name == "auto"),
            "sparsifier": {key: key not in read for key in vars(self.sparsifier)},
        }
        chosen_by_auto = {"library.forms": self.library.forms != "none"}
        chosen_by_auto |= {
            f"{key}=auto": getattr(self, key) == "auto" for key in ("hidden", "order")
        }
        of_auto = [
            key for key, is_set in chosen_by_auto.items() if is_set and self.method.name != "auto"
        ]
        return [f"Note: {key} has no effect with method={self.method.name}." for key in of_auto] + [
            f"Note: {group}.{key} has no effect with {group}={chosen.name}."
            for group, keys in idle.items()
            for chosen in [getattr(self, group)]
            for key, is_idle in keys.items()
            if is_idle and key != "name" and getattr(chosen, key) != getattr(type(chosen), key)
        ]

    def to_tree(self) -> dict[str, Any]:
        """Plain values, under the keys as they are typed."""
        tree: dict[str, Any] = {}
        for key, value in _plain(asdict(self)).items():
            if key == "table":
                tree |= {name: value.pop(name) for name in _COLUMN_KEYS}
            if key != "config_dir":
                tree[key] = value
        return tree

    def to_yaml(self) -> str:
        return yaml.dump(self.to_tree(), Dumper=_Dumper, sort_keys=False, allow_unicode=True)

    def _positive(self) -> dict[str, float | None]:
        return {
            "dt": self.dt,
            "horizon": self.horizon,
            "order": self.stated_order,
            "time_limit": self.time_limit,
            "starts": self.starts,
            "system.size": self.system.size,
            "obs.block": self.obs.block,
            "obs.keep": self.obs.keep,
            "integrator.tolerance": self.integrator.tolerance,
            "integrator.max_steps": self.integrator.max_steps,
        }

    def _numbers(self) -> dict[str, Any]:
        """None of which may be negative."""
        groups = ("noise", "library", *_FIT_GROUPS)
        inner = {f"{g}.{key}": v for g in groups for key, v in vars(getattr(self, g)).items()}
        return {key: getattr(self, key) for key in ("seed", "hidden", "terms", "forecast")} | inner


class _Dumper(yaml.SafeDumper):
    """Writes a list on one line, as it is typed."""


_Dumper.add_representer(
    list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True)
)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return "..." if value is Ellipsis else value
