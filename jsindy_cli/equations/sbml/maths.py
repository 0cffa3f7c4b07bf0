"""MathML and PEtab's formulas as expressions, and those as text in the equation language."""

import math
import re
from collections.abc import Mapping
from functools import reduce
from itertools import islice, pairwise
from typing import Any

import sympy

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted, tidy
from jsindy_cli.equations import conditions
from jsindy_cli.equations.operations import FUNCTIONS, UndefinedError, apply, number, reciprocal
from jsindy_cli.equations.sbml.document import libsbml
from jsindy_cli.equations.source import expression_text

TIME = sympy.Symbol("time", real=True)
_RELATIONS = {"gt": ">", "lt": "<", "geq": ">=", "leq": "<=", "eq": "==", "neq": "!="}
_ONE, _ZERO = sympy.S.One, sympy.S.Zero


def _piecewise(*parts: sympy.Expr) -> sympy.Expr:
    """Where no piece holds the value is undefined, so the last may as well hold."""
    if len(parts) < 3:
        return parts[0]
    return conditions.chosen(parts[1], parts[0], _piecewise(*parts[2:]))


_OPERATIONS: dict[str, Any] = {
    "plus": lambda *parts: apply("add", *parts),
    "times": lambda *parts: apply("mul", *parts),
    "minus": lambda a, b=None: -a if b is None else apply("add", a, -b),
    "divide": lambda a, b: apply("mul", a, reciprocal(b)),
    "power": lambda a, b: apply("pow", a, b),
    "root": lambda a, b=None: apply("sqrt", a) if b is None else apply("pow", b, reciprocal(a)),
    "log": lambda a, b=None: apply("log10", a) if b is None else apply("log", b) / apply("log", a),
    "piecewise": _piecewise,
    "min": conditions.smallest,
    "max": conditions.largest,
    "and": lambda *parts: reduce(conditions.both, parts, _ONE),
    "or": lambda *parts: reduce(conditions.either, parts, _ZERO),
    "xor": lambda *parts: reduce(
        lambda a, b: conditions.chosen(a, conditions.negated(b), b), parts
    ),
    "not": conditions.negated,
    "implies": lambda a, b: conditions.either(conditions.negated(a), b),
}


class Maths:
    """Each id of one SBML `model` has an anonymous symbol, whatever it names."""

    def __init__(self, model: Any) -> None:
        self._library, self._model = libsbml(), model
        self.ids: dict[sympy.Symbol, str] = {}
        self._symbols: dict[str, sympy.Symbol] = {}
        self._calls = 0

    def symbol(self, name: str) -> sympy.Symbol:
        if name not in self._symbols:
            self._symbols[name] = sympy.Symbol(f"s{len(self.ids)}", real=True)
            self.ids[self._symbols[name]] = name
        return self._symbols[name]

    def names_in(self, expression: sympy.Expr) -> list[str]:
        return sorted(self.ids[symbol] for symbol in expression.free_symbols - {TIME})

    def of_tree(
        self, node: Any, where: str, local: Mapping[str, sympy.Expr] | None = None
    ) -> sympy.Expr:
        """`local` names stand before the model's."""
        if node is None:
            raise InputError(f"{where} has no formula.")
        try:
            return self._converted(node, where, local or {})
        except UndefinedError as error:
            raise InputError(f"{where}: a part of its formula {error}.") from None
        except (TypeError, IndexError):
            raise InputError(f"{where}: a function has the wrong number of arguments.") from None
        except RecursionError:
            raise InputError(f"{where}: its functions call each other without end.") from None

    def of_text(self, text: str, where: str) -> sympy.Expr:
        """A formula of PEtab's tables, where `log` is natural, or has its base last."""
        library = self._library
        limits.EXPRESSION_LENGTH.check(len(text), where)
        settings = library.L3ParserSettings()
        settings.setParseLog(library.L3P_PARSE_LOG_AS_LN)
        settings.setParseUnits(False)
        settings.setComparisonCaseSensitivity(True)
        settings.setModel(self._model)
        # Under another name, libSBML leaves the function's arguments as they are.
        spelled = re.sub(r"\blog\s*\(", "petab_log(", text.replace("**", "^"))
        if (node := library.parseL3FormulaWithSettings(spelled, settings)) is None:
            raise InputError(f"{where}: {quoted(text)} is no formula.")
        limits.XML_DEPTH.check(_depth(node), where)
        return self.of_tree(node, where)

    def _converted(self, node: Any, where: str, local: Mapping[str, sympy.Expr]) -> sympy.Expr:
        library, kind = self._library, node.getType()
        if kind == library.AST_NAME_TIME:
            return TIME
        if kind == library.AST_NAME:
            return local[name] if (name := node.getName()) in local else self.symbol(name)
        if node.isNumber() or node.isConstant():
            exact = {library.AST_CONSTANT_PI: math.pi, library.AST_CONSTANT_E: math.e}
            return number(exact.get(kind, node.getValue()))
        parts = [self._converted(child, where, local) for child in _operands(node)]
        name = node.getOperatorName() or node.getName() or ""
        name = "power" if kind == library.AST_FUNCTION_POWER else name
        if kind == library.AST_FUNCTION and (called := self._model.getFunctionDefinition(name)):
            self._calls += 1
            limits.FUNCTION_CALLS.check(self._calls, where)
            names = (called.getArgument(k).getName() for k in range(called.getNumArguments()))
            if called.getBody() is None or len(parts) != called.getNumArguments():
                raise TypeError
            found = self._converted(called.getBody(), where, dict(zip(names, parts, strict=True)))
        elif name == "petab_log":
            found = apply("log", parts[0]) / (apply("log", parts[1]) if parts[1:] else _ONE)
        elif name in _RELATIONS:
            compare = conditions.COMPARISONS[_RELATIONS[name]]
            found = reduce(conditions.both, (compare(*pair) for pair in pairwise(parts)))
        elif name in _OPERATIONS:
            found = _OPERATIONS[name](*parts)
        elif name in FUNCTIONS and len(parts) == 1:
            found = apply(name, *parts)
        else:
            name = "delay" if kind == library.AST_FUNCTION_DELAY else tidy(name)
            raise InputError(f"{where}: the function {quoted(name)} is not supported.")
        return bounded(found, where)

    def text(self, expression: sympy.Expr, time: str) -> str:
        """With every name in backticks, so that none is taken for a function or a constant."""
        names = {symbol: f"`{self.ids.get(symbol, time)}`" for symbol in expression.free_symbols}
        return expression_text(expression, names, digits=17)


def bounded(expression: sympy.Expr, where: str) -> sympy.Expr:
    """Rules and functions that use each other twice can double a formula at every line."""
    nodes = islice(sympy.preorder_traversal(expression), limits.EXPRESSION_LENGTH.most + 1)
    limits.EXPRESSION_LENGTH.check(sum(1 for _ in nodes), f"{where}, written out,")
    return expression


def _operands(node: Any) -> list[Any]:
    """libSBML holds a long sum as a deep tree of pairs."""
    found, waiting = [], [node]
    joins = node.getOperatorName() in ("plus", "times")
    while waiting:
        each = waiting.pop()
        if each is node or (joins and each.getType() == node.getType()):
            waiting += map(each.getChild, reversed(range(each.getNumChildren())))
        else:
            found.append(each)
    return found


def _depth(node: Any) -> int:
    level, depth = [node], 0
    while level := [child for each in level for child in _operands(each)]:
        depth += 1
    return depth
