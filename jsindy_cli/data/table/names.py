"""What a column's name says about its role."""

import re

from jsindy_cli.common.text import fold, split_unit

_TIME = r"time|times|zeit|temps|tiempo|tempo|tijd|tid|czas|cas|aika|время|时间|時間|시간"
_DATE = r"date|datetime|timestamp|epoch|elapsed|datum|fecha|uhrzeit|дата|日期|日付"
_SOLVERS_TIMES = r"t_?(?:out|span|eval|vec|grid|s)"
_UNITS = (
    r"[mnuμ]?s|[mu]?secs?|(?:milli|micro)?seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?"
    r"|months?|yrs?|years?|tage?|jahre?|stunden?|jours?|annees?|dias?|anos?|generations?"
)
_LENGTHS = {
    r"ms|msecs?|milliseconds?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3_600.0,
    r"d|days?": 86_400.0,
    r"weeks?": 604_800.0,
    r"yrs?|years?": 31_557_600.0,
}
_RUN = (
    r"(?:run|trial|replicate|rep|experiment|exp|trajectory|traj|subject|batch|series|episode"
    r"|subj|patient|participant)"
    r"_?(?:id|no|nr|number|name|index)?|id"
)
_INDIVIDUAL = (
    r"(?:individual|person|child|animal|mouse|rat|chick|pig|cow|dog|fish|plant|tree|seed|plot|pot"
    r"|flask|well|dish|culture|reactor|specimen|unit|site|group)_?(?:id|no|nr|number)?|.+_id"
)
_UNNAMED = r"|unnamed:_\d+|_\d+|level_0"
_COUNTER = (
    r"#|index|idx|row|row_?(?:id|no|names?|number)|no_?|nr_?|id|obs|sample|record|frame|step"
    r"|occasion|visit"
)
_VARIABLE = (
    r"(?:variable|var|sensor|channel|species|state|signal|quantity|observable|analyte)"
    r"(?:_?(?:id|name))?|name|measurement"
)
_VALUE = r"values?|val|reading|measurement|result|count|abundance|conc|concentration|amount|y"
_OTHER_UNITS = (
    r"|-+|1|%|a_?u_?|.*[/°^²³].*|[kmcnuμ]?(?:m|g|l|v|a|n|w|j|pa|hz|mol)|k|rad|deg|ppm|counts?"
)


def _bare(name: str) -> str:
    return fold(split_unit(name)[0])


def time_rank(name: str) -> int | None:
    """0 for the surest names of time, then 1 and 2; None for a name that does not suggest it."""
    bare = _bare(name)
    # A capital T is more often a temperature, and a single letter more often a state than a unit.
    if split_unit(name)[0] == "t" or re.fullmatch(_TIME, bare):
        return 0
    if re.fullmatch(rf"(?:t|{_TIME})(?:_in_|[_/])?(?:{_UNITS})", bare) and len(bare) > 2:
        return 0
    if re.fullmatch(rf"(?:.*_)?(?:{_DATE})(?:_.*)?|.*_time|time_.*|unixtime", bare):
        return 1
    if re.fullmatch(_SOLVERS_TIMES, split_unit(name)[0]):
        return 1
    return 2 if len(bare) > 2 and re.fullmatch(_UNITS, bare) else None


def time_unit(name: str) -> str:
    """The unit that a name such as `time_s` or `day` implies, or nothing."""
    match = re.fullmatch(rf"(?:.*[_/])?({_UNITS})", _bare(name))
    unit = match[1] if match else ""
    return unit + "s" if re.fullmatch("second|minute|hour|day|week|month|year", unit) else unit


def seconds_in(unit: str) -> float:
    """The length of a unit of time, or 0 if that is not known."""
    lengths = (length for form, length in _LENGTHS.items() if re.fullmatch(form, fold(unit)))
    return next(lengths, 0.0)


def is_calendar_part(name: str) -> bool:
    return time_rank(name) == 2 or _bare(name) in ("quarter", "doy", "day_of_year")


def is_date(name: str) -> bool:
    return bool(re.search(_DATE, _bare(name)))


def is_time_unit(cell: str) -> bool:
    return bool(re.fullmatch(_UNITS, fold(cell.strip("()[] "))))


def is_unit(cell: str) -> bool:
    bracketed = cell[:1] + cell[-1:] in ("()", "[]")
    return bracketed or is_time_unit(cell) or bool(re.fullmatch(_OTHER_UNITS, fold(cell)))


def is_run(name: str) -> bool:
    return bool(re.fullmatch(_RUN, _bare(name)))


def is_individual(name: str) -> bool:
    """What a run is often made on. Unlike a run's name, it may also head a count."""
    return bool(re.fullmatch(_INDIVIDUAL, _bare(name)))


def is_age(name: str) -> bool:
    return bool(re.fullmatch(rf"(?:age|alter|edad)(?:(?:_in_|[_/])?(?:{_UNITS}))?", _bare(name)))


def is_unnamed(name: str) -> bool:
    """Empty, or what pandas and R write for an empty name."""
    return bool(re.fullmatch(_UNNAMED, fold(name)))


def is_counter(name: str) -> bool:
    return is_unnamed(name) or bool(re.fullmatch(_COUNTER, _bare(name)))


def is_variable(name: str) -> bool:
    """The column of a long table that says what each row measures."""
    return bool(re.fullmatch(_VARIABLE, _bare(name)))


def is_value(name: str) -> bool:
    """The column of a long table that holds the readings, whatever they measure."""
    return bool(re.fullmatch(_VALUE, _bare(name)))
