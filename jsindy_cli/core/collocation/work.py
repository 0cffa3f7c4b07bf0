"""The work of a collocation step, known before anything is compiled."""

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import counted
from jsindy_cli.core.types.task import Task

# The unit is one element of three states under their cubic library. A core does this many a second.
WORK_PER_SECOND = 15_000
_BLOCK = 7  # spline coefficients of a state in an element
_USUAL_STEPS, _USUAL_TERMS = 80, 12  # of a whole fit; and carried for each equation of a large one
_WORTH_TELLING, _REFUSED = 60, 180  # seconds
_MANY_STATES = 10  # with fewer, only the length of the record makes a fit long, and in proportion


def step_work(elements: int, states: int, numbers: int) -> float:
    """A fit to measured times. Below one unit an element, they go to the loop itself."""
    return elements * max(1.0, states * (_BLOCK * states + numbers / 3) ** 2 / (3 * 41**2))


def check_work(task: Task, elements: int) -> None:
    """Tell the user of a long fit, and refuse a very long one that has no `time_limit`."""
    states, hidden = len(task.spec.states), int(task.observations.hidden.sum())
    numbers = min(int(task.spec.candidates.sum()), _USUAL_TERMS * states)
    seconds = _USUAL_STEPS * step_work(elements, states, numbers) / WORK_PER_SECOND
    minutes = f"{counted(round(seconds / 60), 'minute')} or more"
    if seconds > _REFUSED and states > _MANY_STATES and task.settings.time_limit is None:
        fewer = "Lower hidden=" if 2 * hidden > states else "Choose fewer columns with states=[A,B]"
        raise InputError(
            f"A fit of {counted(states, 'state')} over a record this long would take {minutes}: "
            f"the work grows with the cube of the states. {fewer}, or use a shorter record. To try "
            "it as it is, give the seconds that you will wait as time_limit=."
        )
    if seconds > _WORTH_TELLING and task.settings.time_limit is None:
        task.progress(f"This fit is large: expect {minutes}. time_limit= sets a bound.")
