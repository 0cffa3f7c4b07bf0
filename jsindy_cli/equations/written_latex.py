"""The text of a formula as LaTeX, word for word, so that it reads as its author wrote it."""

import re
from collections.abc import Sequence

from jsindy_cli.equations.scope import SUPERSCRIPTS
from jsindy_cli.equations.source import latex_name, latex_number
from jsindy_cli.equations.tokens import Token, plain, tokenize

_SIGNS = {
    "*": r"\,",
    "/": "/",
    ",": ", ",
    "<=": r" \le ",
    ">=": r" \ge ",
    "==": " = ",
    "!=": r" \ne ",
}
_DIGITS = str.maketrans("⁻" + SUPERSCRIPTS, "-0123456789")


def written_latex(text: str, names: Sequence[str]) -> str:
    """`text` has been parsed before. `names` are those that may hold spaces or signs."""
    return _sequence(tokenize(plain(text), names, "A formula")[::-1])


def _sequence(rest: list[Token]) -> str:
    """Up to a closing bracket or the end. The tokens are taken off the end of `rest`."""
    written = ""
    while rest[-1].kind != "end" and not _is(rest[-1], ")"):
        if written and rest[-1].kind == "operator" and not _is(rest[-1], "("):
            sign = rest.pop().text
            written += _SIGNS.get(sign, f" {sign} ")
        elif written:
            written += _SIGNS["*"]
        value = _power(rest)
        if written.endswith(_SIGNS["*"]) and re.match(r"{*[-+.\d]", value):
            written = written.removesuffix(_SIGNS["*"]) + r" \cdot "
        written += value
    return written


def _power(rest: list[Token]) -> str:
    if rest[-1].kind == "end":
        return ""
    if _is(token := rest.pop(), "-", "+"):
        return token.text + _power(rest)
    if _is(token, "("):
        base = _bracketed(rest)
    elif token.kind == "number":
        base = latex_number(token.text.lower())
    else:
        base = latex_name(token.text)
        base += rest.pop().text if rest[-1].kind == "primes" else ""
        if _is(rest[-1], "("):
            rest.pop()
            base += _bracketed(rest)
    if rest[-1].kind == "exponent":
        base = f"{{{base}}}^{{{rest.pop().text.translate(_DIGITS)}}}"
    if _is(rest[-1], "^"):
        rest.pop()
        base = f"{{{base}}}^{{{_power(rest)}}}"
    return base


def _bracketed(rest: list[Token]) -> str:
    inside = _sequence(rest)
    rest[-1:] = [] if _is(rest[-1], ")") else rest[-1:]
    return rf"\left({inside}\right)"


def _is(token: Token, *operators: str) -> bool:
    return token.kind == "operator" and token.text in operators
