"""One expression as text in the equation language, as NumPy source or as LaTeX."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from jsindy_cli.common.text import tidy
from jsindy_cli.equations.model import parameter, variable
from jsindy_cli.equations.operations import Where

# A name, but not the exponent's letter in a number such as 1e-05.
_WORD = re.compile(r"(?<![\w.])[A-Za-z]\w*")
_NUMPY = {"Abs": "abs", "zoo": "nan", "oo": "inf", "I": "nan", "E": "e"}
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK_NAMES.split(), strict=True))
_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{letter: rf"\ensuremath{{\{name}}}" for letter, name in _GREEK.items()},
    **{character: rf"\ensuremath{{{character}}}" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
}


class _Plain(StrPrinter):
    def _print_Float(self, value: sympy.Float) -> str:
        return repr(float(value))

    def _print_RealAbs(self, node: sympy.Expr) -> str:
        return f"Abs({self._print(node.args[0])})"

    def _print_RealSign(self, node: sympy.Expr) -> str:
        return f"sign({self._print(node.args[0])})"

    def _print_Where(self, node: Where) -> str:
        test, above, other = map(self._print, node.args)
        return f"where({test} > 0, {above}, {other})"


class _Text(_Plain):
    digits = 12

    def _print_Float(self, value: sympy.Float) -> str:
        return f"{float(value):.{self.digits}g}"

    def _print_Where(self, node: Where) -> str:
        name, parts = _choice(node, self._print, {"<=": "<=", ">=": ">=", "==": "==", "!=": "!="})
        return f"{name}({', '.join(parts)})"


def _choice(
    node: Where, write: Callable[[sympy.Expr], str], signs: Mapping[str, str]
) -> tuple[str, list[str]]:
    """The function, if any, and the arguments that a person would write."""
    test, above, other = node.args
    if node.extreme:
        return node.extreme, [write(above), write(other)]
    is_equality = isinstance(test, sympy.Abs)
    terms = sympy.Add.make_args(test.args[0] if is_equality else test)
    left = sympy.Add(*(term for term in terms if not term.could_extract_minus_sign()))
    right, options = left - sympy.Add(*terms), ("!=", "==") if is_equality else (">", "<=")
    if left.is_number:
        left, right, options = right, left, options if is_equality else ("<", ">=")
    is_reversed = above == 0 or (is_equality and other != 0)
    sign, sides = options[is_reversed], (other, above) if is_reversed else (above, other)
    condition = f"{write(left)} {signs.get(sign, sign)} {write(right)}"
    return ("", [condition]) if sides == (1, 0) else ("where", [condition, *map(write, sides)])


class _Latex(LatexPrinter):
    def _print_Float(self, value: sympy.Float) -> str:
        return latex_number(f"{float(value):.6g}")

    def _print_Where(self, node: Where, exp: str | None = None) -> str:
        signs = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}
        name, parts = _choice(node, self._print, signs)
        body = rf"\operatorname{{{name}}}" * bool(name) + rf"\left({', '.join(parts)}\right)"
        return body if exp is None else f"{body}^{{{exp}}}"

    def _print_RealSign(self, node: sympy.Expr, exp: str | None = None) -> str:
        body = rf"\operatorname{{sign}}\left({self._print(node.args[0])}\right)"
        return body if exp is None else f"{body}^{{{exp}}}"


def by_symbol(variables: Sequence[str], parameters: Sequence[str] = ()) -> dict[sympy.Symbol, str]:
    """Pair the anonymous symbols with the names that they are to be written under."""
    names = {variable(j): name for j, name in enumerate(variables)}
    return names | {parameter(j): name for j, name in enumerate(parameters)}


def expression_text(
    expression: sympy.Expr, names: Mapping[sympy.Symbol, str], digits: int = 12
) -> str:
    printer = _Text()
    printer.digits = digits
    words = {"Abs": "abs"} | {symbol.name: name for symbol, name in names.items()}
    text = printer.doprint(expression).replace("**", "^")
    return _WORD.sub(lambda word: words.get(word[0], word[0]), text)


def numpy_source(
    expression: sympy.Expr, variables: Sequence[str] = (), parameters: Sequence[str] = ()
) -> str:
    """Python source that needs only `import numpy as np`, with numbers at full precision.

    `variables` and `parameters` give the source of each symbol, such as `x[0]`. They go in as they
    are, so they must never be a user's text. By default the symbols stay `z0`, `p0` and so on.
    """
    words = {symbol.name: symbol.name for symbol in expression.free_symbols}
    words |= {symbol.name: name for symbol, name in by_symbol(variables, parameters).items()}

    def translate(match: re.Match[str]) -> str:
        word = match[0]
        if word in words:
            return str(words[word])
        return "np." + re.sub("^a(?=sin|cos|tan)", "arc", _NUMPY.get(word, word))

    return _WORD.sub(translate, _Plain().doprint(expression))


def expression_latex(expression: sympy.Expr, names: Mapping[sympy.Symbol, str]) -> str:
    """`names` holds LaTeX, as from `latex_name`."""
    settings = {"symbol_names": dict(names), "mul_symbol": r"\,", "inv_trig_style": "full"}
    return str(_Latex(settings).doprint(expression))


def latex_number(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


def latex_text(text: str) -> str:
    """Any text, for text mode: it runs no command, and pdfLaTeX has every character of it."""

    def escape(character: str) -> str:
        if character in _ESCAPES:
            return _ESCAPES[character]
        base, *marks = list(unicodedata.normalize("NFD", character))
        accented = (
            base.isascii() and len(marks) == 1 and character < "\u0180" and marks != ["\u0328"]
        )
        if character.isascii() or accented or character in "°±·ßæÆøØœŒłŁ":
            return character
        return f"[U+{ord(character):04X}]"

    return "".join(map(escape, unicodedata.normalize("NFKC", tidy(text))))


def latex_name(name: str) -> str:
    """A name for math mode: `x1` gets a subscript, `theta` its letter, and the rest stays text."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_?([0-9]+)|_([A-Za-z0-9]+))?", name)
    stem = _GREEK.get(match[1], match[1]) if match else ""
    if stem in _GREEK.values():
        stem = "\\" + stem
    elif not (len(stem) == 1 and stem.isascii()):
        return rf"\text{{{latex_text(name)}}}"
    assert match is not None
    if match[3]:
        return rf"{stem}_{{\mathrm{{{match[3]}}}}}"
    return f"{stem}_{{{match[2]}}}" if match[2] else stem
