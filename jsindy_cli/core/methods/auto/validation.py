"""What the automatic method refuses, before any work is done."""

from jsindy_cli.common.errors import InputError
from jsindy_cli.core.bases.validation import check_space
from jsindy_cli.core.selection.sparsifiers.choice import check_sparsifier
from jsindy_cli.core.types.settings import check_solver
from jsindy_cli.core.types.task import Task

_HIGHEST_ORDER = 5  # splines of degree 7 give no sound defect beyond it


def check_task(task: Task) -> None:
    observations, spec, settings = task.observations, task.spec, task.settings
    if settings.basis.name == "markov":
        raise InputError("basis=markov needs method=paper. Use basis=spline or basis=dense.")
    if spec.order > _HIGHEST_ORDER:
        raise InputError(
            f"method=auto takes order={_HIGHEST_ORDER} at most. For more, use method=paper."
        )
    if settings.basis.name == "dense" and (spec.structure.constrains):
        raise InputError(
            "basis=dense takes plain equations, with no sensors, initial values, "
            "events, delays or bounds. Leave it out."
        )
    check_solver(settings.solver)
    check_space(observations, spec.order, settings)
    if settings.sparsifier.name != "evidence":
        check_sparsifier(settings.sparsifier)
    if settings.terms is not None and settings.terms > spec.candidates.sum():
        raise InputError(
            f"terms={settings.terms} is more than the {spec.candidates.sum()} that the library "
            "offers on these data. Known terms do not count."
        )
