"""A model's equations for people and for scripts. Rounding is for display only."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import sympy

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import split_unit
from jsindy_cli.equations.estimates import (
    Fitted,
    NamedValue,
    covariance_of,
    error_of,
    model_of,
    parameter_estimates,
)
from jsindy_cli.equations.expansion import expand, factors_of, index_of
from jsindy_cli.equations.model import Model, ModelSpec, Term, monomial, parameter, variable_names
from jsindy_cli.equations.names import symbol_spellings, variable_spellings
from jsindy_cli.equations.scope import spelled
from jsindy_cli.equations.source import (
    by_symbol,
    expression_latex,
    expression_text,
    latex_name,
    latex_number,
    latex_text,
)
from jsindy_cli.equations.structure_text import structure_latex, structure_text
from jsindy_cli.equations.written_latex import written_latex

ByTerm = dict[str, dict[str, float]]
_MOST_RUNS = 24  # whose own parameters are printed: more would push the model off the screen


@dataclass(frozen=True)
class Summand:
    """One term of an equation. The error is None for a model alone, and 0 for a fixed number."""

    term: Term
    value: float
    error: float | None


def equation_terms(result: Model | Fitted) -> tuple[ByTerm, ByTerm]:
    """The coefficients, and their standard errors, by state and then by term.

    Known parts are multiplied out, so `r*x*(1 - x/K)` gives the terms `x` and `x^2`. A parameter
    inside a term stays in its name, as in `x/(K + x)`. A model alone has errors of zero.
    """
    every = summands(result)
    rows = {state: every[row] for state, row in model_of(result).spec.rows.items()}
    values = {state: {s.term.name: s.value for s in row} for state, row in rows.items()}
    errors = {state: {s.term.name: s.error or 0.0 for s in row} for state, row in rows.items()}
    return values, errors


def summands(result: Model | Fitted) -> list[list[Summand]]:
    """Each equation's active terms: monomials by rising degree, and then the rest."""
    return _summands(result, model_of(result).spec)


def _written(spec: ModelSpec) -> dict[str, str]:
    """The known file's own text of each known part, by the state's name without its unit."""
    texts = {state: text for state, text, _ in spec.still_worded()}
    pairs = zip(spec.rows, without_units(spec).rows, strict=True)
    return {short: texts[state] for state, short in pairs if state in texts}


def _beyond(result: Model | Fitted, spec: ModelSpec, states: Iterable[str]) -> list[list[Summand]]:
    """Without the known parts of those states' equations."""
    rows = {spec.rows[state] for state in states}
    known = tuple(sympy.S.Zero if j in rows else part for j, part in enumerate(spec.known))
    return _summands(result, replace(spec, known=known))


def _continued(known: str | None, found: str) -> str:
    if known is None or found == "0":
        return known or found
    return f"{known} - {found[1:]}" if found.startswith("-") else f"{known} + {found}"


def _summands(result: Model | Fitted, spec: ModelSpec) -> list[list[Summand]]:
    model, covariance = model_of(result), covariance_of(result)
    values = {parameter(j): sympy.Float(v, 17) for j, v in enumerate(model.parameters)}
    first_parameter = int(np.count_nonzero(model.coefficients))
    free = iter(range(first_parameter))
    rows = []
    for known, coefficients in zip(spec.as_written().known, model.coefficients, strict=True):
        # Each term's value, and its gradient in the free numbers, for the delta method.
        parts = {
            spec.terms[f]: (float(coefficients[f]), {next(free): 1.0})
            for f in np.flatnonzero(coefficients)
        }
        for expression, factor in expand(known).items():
            term = _known_term(expression, spec)
            value, gradient = parts.get(term, (0.0, {}))
            for symbol in factor.free_symbols:
                slope = _real(factor.diff(symbol).xreplace(values))
                gradient[first_parameter + index_of(symbol)] = slope
            parts[term] = value + _real(factor.xreplace(values)), gradient
        row = [Summand(term, v, error_of(g, covariance)) for term, (v, g) in parts.items()]
        rows.append(sorted((s for s in row if s.value != 0 or s.error), key=_rank))
    return rows


def equations_text(result: Model | Fitted, digits: int = 4, *, errors: bool = True) -> list[str]:
    """A line for each state, such as `x' = (1.009 ± 0.031) x - ...`, and one for each parameter.

    What a known file stated stands as it was written.
    """
    spec = without_units(model_of(result).spec)
    names = variable_spellings(spec, spelled)
    texts = _written(model_of(result).spec)
    lines, every = [], _beyond(result, spec, texts)
    for (state, index), order in zip(spec.rows.items(), spec.orders, strict=True):
        row, pieces = every[index], []
        for summand in row:
            term = summand.term
            body = term.name if term.factors is None else monomial(term.factors, names).name
            if term.factors is None and "`" in body:  # a name with its unit
                body = expression_text(term.expression, symbol_spellings(spec, spelled))
            if term.expression.is_Add or body.startswith(("-", "+")):
                body = f"({body})"
            amount = format_number(abs(summand.value), summand.error if errors else None, digits)
            amount = f"({amount})" if "±" in amount else amount
            pieces.append(_product(amount, body, " ", summand))
        side = _continued(texts.get(state), signed_sum(row, pieces))
        lines.append(spelled(state) + "'" * order + " = " + side)
    lines += [f"{spelled(name)} = {text}" for name, text in spec.wording.definitions if texts]
    lines += structure_text(spec)
    estimates, more = _shown_estimates(result)
    for each in estimates:
        name = spelled(each.name) + ("" if each.run is None else f"[{each.run}]")
        lines.append(
            f"{name} = {format_number(each.value, each.error if errors else None, digits)}"
        )
        if errors and each.interval:
            lines[-1] += f"; 95 % {_interval_text(*each.interval)} by profile likelihood"
        elif errors and each.lacks_profile:
            lines[-1] += "; this error is rough, and its profile was not computed"
    if not isinstance(result, Model):
        lines += _population_text(result, digits)
        shown = [
            each
            for each in result.derived
            if len(result.derived) <= _MOST_RUNS or "[" not in each.name
        ]
        lines += [
            f"{d.name} = {format_number(d.value, d.error if errors else None, digits)}"
            for d in shown
        ]
        more += len(result.derived) - len(shown)
    return lines + [f"and {more} more values for single runs, which --json lists"] * bool(more)


def _population_text(result: Fitted, digits: int) -> list[str]:
    spec, found, lines = result.model.spec, result.population, []
    names = [spelled(name) for name, _ in spec.structure.population]
    for i, (_, variation) in enumerate(() if found is None else spec.structure.population):
        subject = f"log({names[i]})" if variation == "lognormal" else names[i]
        size = format_number(found.spreads[i], found.errors[i, i], min(digits, 3))
        note = (
            f"95 % {_interval_text(*found.intervals[i])}; "
            f"shrinkage {100 * found.shrinkage[i]:.0f} %"
            if found.supported[i]
            else "not supported by the data"
        )
        lines.append(f"spread of {subject} between subjects = {size}; {note}")
    for i, j in np.argwhere(np.triu(spec.coupled, 1) & (found is not None)):
        size = format_number(found.correlations[i, j], found.errors[i, j], 2)
        lines.append(f"correlation of {names[i]} and {names[j]} = {size}")
    return lines


def equations_latex(result: Model | Fitted, digits: int = 4, *, errors: bool = True) -> list[str]:
    """The same lines as `left &= right`, for an `align` environment of amsmath."""
    spec = without_units(model_of(result).spec)
    # Braces keep a prime apart from a power that follows it.
    spellings = variable_spellings(spec, latex_name, expression_latex)
    variables = [f"{{{n}}}" if n.endswith("'") else n for n in spellings]
    constants = (*spec.parameters, *spec.structure.columns)
    names = by_symbol(variables, [latex_name(name) for name in constants])
    texts, definitions = _written_latex(model_of(result).spec)
    lines, every = [], _beyond(result, spec, texts)
    for (state, index), order in zip(spec.rows.items(), spec.orders, strict=True):
        row, pieces = every[index], []
        for summand in row:
            body = _term_latex(summand.term, variables, names)
            amount = format_number(abs(summand.value), summand.error if errors else None, digits)
            amount = f"({amount})" if "±" in amount else amount
            pieces.append(_product(_amount_latex(amount), body, r"\,", summand))
        side = _continued(texts.get(state), signed_sum(row, pieces))
        lines.append(latex_name(state) + "'" * order + " &= " + side)
    lines += definitions + structure_latex(spec, names)
    for each in _shown_estimates(result)[0]:
        name = latex_name(each.name) + (
            "" if each.run is None else rf"\,[\text{{{latex_text(each.run)}}}]"
        )
        amount = format_number(each.value, each.error if errors else None, digits)
        lines.append(f"{name} &= {_amount_latex(amount)}")
    return lines


def _written_latex(spec: ModelSpec) -> tuple[dict[str, str], list[str]]:
    """Of the known parts, and the lines of the names that those use."""
    texts, defined = _written(spec), spec.wording.definitions
    names = (*spec.variables, *spec.parameters, *spec.structure.columns, *dict(defined))
    try:
        lines = [f"{latex_name(n)} &= {written_latex(text, names)}" for n, text in defined if texts]
        return {state: written_latex(text, names) for state, text in texts.items()}, lines
    except InputError:  # a name that the model no longer has, such as that of the time column
        return {}, []


def to_sympy(model: Model) -> dict[str, sympy.Expr]:
    """Each state's right-hand side, in plain symbols that carry the user's names."""
    names = by_symbol(variable_spellings(model.spec, str))
    symbols = {anonymous: sympy.Symbol(name) for anonymous, name in names.items()}
    sides = replace(model, spec=model.spec.as_written()).expressions()
    return {state: sides[row].xreplace(symbols) for state, row in model.spec.rows.items()}


def format_number(value: float, error: float | None = None, digits: int = 4) -> str:
    """`digits` significant digits, and the error's first two: `1.009 ± 0.031`."""
    text = _significant(value, digits)
    return f"{text} ± {_significant(error, 2)}" if error else text


def _interval_text(low: float, high: float) -> str:
    """With as many digits as tell its ends apart."""
    digits = next((n for n in range(3, 17) if f"{low:.{n}g}" != f"{high:.{n}g}"), 3)
    return f"from {low:.{digits}g} to {high:.{digits}g}"


def _significant(value: float, digits: int) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{digits if abs(rounded) >= 1e6 else max(digits, 6)}g}"


def _real(number: sympy.Expr) -> float:
    value = complex(number)
    return value.real if value.imag == 0 else math.nan


def _shown_estimates(result: Model | Fitted) -> tuple[list[NamedValue], int]:
    """And how many are left out."""
    every, runs = parameter_estimates(result), model_of(result).spec.structure.runs[:_MOST_RUNS]
    varying = dict(model_of(result).spec.structure.population)
    shown = [e for e in every if e.run is None or (e.run in runs and e.name not in varying)]
    return shown, len(every) - len(shown)


def without_units(spec: ModelSpec) -> ModelSpec:
    """For display, `mass (kg)` is `mass`, unless that would give two things one name."""

    def bare(name: str) -> str:
        short = split_unit(name)[0]
        # With no space before it, a bracket may hold an argument, as in log(N).
        return name if name.startswith(short + "(") else short

    states, inputs = (tuple(map(bare, names)) for names in (spec.states, spec.inputs))
    names = (*variable_names(states, inputs, spec.order), *spec.parameters)
    return replace(spec, states=states, inputs=inputs) if len({*names}) == len(names) else spec


def _known_term(expression: sympy.Expr, spec: ModelSpec) -> Term:
    """The library's own term where it has one, so that a term has one name in every equation."""
    for term in spec.terms:
        if term.expression == expression:
            return term
    factors = factors_of(expression)
    if factors is not None:
        term = monomial(factors, variable_spellings(spec, str))
        is_ambiguous = len(factors) != 1 and term.name in spec.variables
        return monomial(factors, variable_spellings(spec, spelled)) if is_ambiguous else term
    names = by_symbol(variable_spellings(spec, spelled), [spelled(p) for p in spec.parameters])
    return Term(expression_text(expression, names), expression)


def _rank(summand: Summand) -> tuple[float, tuple[int, ...]]:
    factors = summand.term.factors
    return (math.inf, ()) if factors is None else (len(factors), factors)


def _product(amount: str, body: str, space: str, summand: Summand) -> str:
    if summand.term.expression == 1:
        return amount
    is_one = amount == "1" and math.isclose(abs(summand.value), 1)
    return body if is_one else amount + space + body


def signed_sum(row: list[Summand], pieces: list[str]) -> str:
    signed = [f"{'-' if s.value < 0 else '+'} {p}" for s, p in zip(row, pieces, strict=True)]
    text = " ".join(signed) or "+ 0"
    return text[2:] if text[0] == "+" else "-" + text[2:]


def _amount_latex(amount: str) -> str:
    numbers = r" \pm ".join(map(latex_number, amount.strip("()").split(" ± ")))
    numbers = numbers.replace("inf", r"\infty").replace("nan", r"\text{NaN}")
    return f"({numbers})" if amount.startswith("(") else numbers


def _term_latex(term: Term, variables: list[str], names: dict[sympy.Symbol, str]) -> str:
    if term.factors is not None:
        powers = {j: term.factors.count(j) for j in term.factors}
        return r"\,".join(variables[j] + (f"^{{{n}}}" if n > 1 else "") for j, n in powers.items())
    body = expression_latex(term.expression, names)
    bracket = term.expression.is_Add or body[0] in "-0123456789"
    return rf"\left({body}\right)" if bracket else body
