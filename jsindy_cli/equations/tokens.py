"""The words of the equation language."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, cast

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted, split_unit
from jsindy_cli.equations.scope import SUPERSCRIPTS, WORD

Kind = Literal["number", "name", "quoted", "primes", "exponent", "operator", "end"]

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(
    rf"(?P<operator>\.\.\.|\*\*|[<>=!]=|[-+*/^()<>,])|(?P<number>{_NUMBER})|(?P<name>{WORD.pattern})"
    rf"|(?P<quoted>`(?:[^`]|``)+`)|(?P<primes>'+)|(?P<exponent>⁻?[{SUPERSCRIPTS}]+)"
)
# What word processors and typeset papers put in place of the plain characters.
_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}", "-"),
        **dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}", "*"),
        **dict.fromkeys("\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}", "'"),
        "\N{DOUBLE PRIME}": "''",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
        "\N{HORIZONTAL ELLIPSIS}": "...",
    }
)
_HINTS = {
    "=": " Write the right-hand side only, or == to compare.",
    "`": " A name in backticks needs one at each end.",
    "|": " Write abs(...).",
    **dict.fromkeys("[]{}", " Use round brackets."),
}


@dataclass(frozen=True)
class Token:
    kind: Kind
    text: str
    start: int


def plain(text: str) -> str:
    return text.translate(_TYPOGRAPHY)


def pointing(where: str, text: str, position: int, message: str) -> InputError:
    """An error that shows the text, with a mark under the place."""
    first = max(0, position - 40)
    shown = text[first : position + 40]
    return InputError(f"{where}: {message}\n    {shown}\n    {' ' * (position - first)}^")


def tokenize(text: str, names: Sequence[str], where: str) -> list[Token]:
    """Split `text`. Those of `names` that hold spaces or signs are still read as one name."""
    spellings = {plain(form) for name in names for form in (name, split_unit(name)[0])}
    phrases = sorted((s for s in spellings if _is_phrase(s)), key=len, reverse=True)
    tokens, position = [], 0
    while position < len(text):
        if text[position] == " ":
            position += 1
            continue
        phrase = next((p for p in phrases if _stands_at(p, text, position)), None)
        match = _TOKEN.match(text, position)
        if phrase is not None:
            if _is_arithmetic(phrase, spellings):
                message = (
                    f"{quoted(phrase)} is both a name and a formula. Put the name in backticks, "
                    "or the formula's names."
                )
                raise pointing(where, text, position, message)
            kind, word = "quoted", phrase
            value = next(n for n in names if phrase in (plain(n), plain(split_unit(n)[0])))
            value = value if plain(value) == phrase else split_unit(value)[0]
        elif match is not None:
            kind, word = str(match.lastgroup), match[0]
            value = word[1:-1].replace("``", "`") if kind == "quoted" else word
            if kind == "quoted":
                value = next((name for name in names if plain(name) == value), value)
        else:
            character = text[position]
            message = f"Unexpected {quoted(character)}.{_HINTS.get(character, '')}"
            raise pointing(where, text, position, message)
        tokens.append(Token(cast(Kind, kind), "^" if word == "**" else value, position))
        position += len(word)
    return [*tokens, Token("end", "", len(text))]


def _is_phrase(name: str) -> bool:
    """Whether a name is more than a word, and cannot be taken for a number or an operator."""
    simple = WORD.fullmatch(name.rstrip("'")) or re.fullmatch(rf"[-+]?{_NUMBER}", name)
    return not simple and WORD.search(name) is not None and not name.startswith("`")


def _stands_at(phrase: str, text: str, position: int) -> bool:
    end = position + len(phrase)
    runs_on = phrase[-1].isalnum() and WORD.fullmatch("a" + (text[end : end + 1] or " "))
    return text.startswith(phrase, position) and not runs_on


def _is_arithmetic(phrase: str, names: set[str]) -> bool:
    """Whether a name such as `a-b` is made of other names and operators alone."""
    parts = [part.strip() for part in re.split(r"\*\*|[-+*/^]", phrase)]
    return len(parts) > 1 and all(part in names or re.fullmatch(_NUMBER, part) for part in parts)
