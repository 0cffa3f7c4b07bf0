"""Text to SymPy, by recursive descent. No part of the text is ever run.

formula = all ("or" all)*
all     = test ("and" test)*
test    = "not"* sum (("<" | "<=" | ">" | ">=" | "==" | "!=") sum)*
sum     = product (("+" | "-") product)*
product = signed (("*" | "/") signed)*
signed  = ("+" | "-")* power
power   = atom ("^" signed)?
atom    = number | name primes? ("(" sum ")")? | "(" formula ")"
        | function "(" formula ("," formula)* ")"
"""

import math
from collections.abc import Callable
from typing import Any

import sympy

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted, suggestion, tidy
from jsindy_cli.equations.conditions import CHOICES, COMPARISONS, both, either, negated
from jsindy_cli.equations.operations import FUNCTIONS, UndefinedError, apply, number, reciprocal
from jsindy_cli.equations.scope import SUPERSCRIPTS, Scope
from jsindy_cli.equations.tokens import Token, plain, pointing, tokenize

_DIGITS = str.maketrans(SUPERSCRIPTS + "⁻", "0123456789-")


def parse(text: str, scope: Scope, where: str) -> sympy.Expr:
    """An expression in the anonymous symbols. `where` opens any message about it."""
    return _Parser(text, scope, where, may_search=False).whole()


def parse_known(text: str, scope: Scope, where: str) -> tuple[sympy.Expr, bool]:
    """The known part of an equation, and whether `+ ...` asks for a search for the rest."""
    parser = _Parser(text, scope, where, may_search=True)
    return parser.whole(), parser.searches


def define(name: str, text: str, scope: Scope, where: str) -> None:
    """Give a formula a name in `scope`."""
    parser = _Parser(text, scope, where, may_search=False)
    scope.defined[name] = parser.whole(), parser.length, parser.deepest + 1


class _Parser:
    def __init__(self, text: str, scope: Scope, where: str, *, may_search: bool) -> None:
        limits.EXPRESSION_LENGTH.check(len(text), where)
        self.text = plain(tidy(text))
        self.scope = scope
        self.where = where
        self.may_search = may_search
        self.searches = False
        self.tokens = tokenize(self.text, scope.names, where)
        self.place = 0
        self.depth = 0
        self.length, self.deepest = len(text), 0  # with the defined names written out

    @property
    def next(self) -> Token:
        return self.tokens[self.place]

    def take(self, *operators: str) -> Token | None:
        token = self.next
        if token.kind != "operator" or token.text not in operators:
            return None
        self.place += 1
        return token

    def error(self, token: Token, message: str) -> InputError:
        return pointing(self.where, self.text, token.start, message)

    def at(self, token: Token, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call `function`, and blame `token` for its failure."""
        try:
            return function(*arguments)
        except UndefinedError as error:
            raise self.error(token, f"This {error}.") from None
        except InputError as error:
            raise self.error(token, str(error)) from None

    def whole(self) -> sympy.Expr:
        if not self.text:
            raise InputError(f"{self.where} is empty.")
        expression = self.formula()
        if self.next.kind != "end":
            raise self.unexpected()
        return expression

    def unexpected(self) -> InputError:
        """The error for what follows a complete expression."""
        token = self.next
        if token.kind == "primes":
            return self.error(token, "A prime goes straight after the name of a state.")
        if token.kind == "operator" and token.text == ")":
            return self.error(token, "This bracket was never opened.")
        if token.kind == "operator" and token.text == ",":
            message = "Only min, max, clip and where take a comma. The decimal mark is a point."
            return self.error(token, message)
        if token.kind == "operator" and token.text == "...":
            return self.error(token, 'Write "+ ..." to search for further terms.')
        return self.error(token, "An operator is missing here. Write a product as a*b.")

    def take_word(self, word: str) -> Token | None:
        """Unless an operator follows, which shows it to be a name."""
        token, after = self.next, self.tokens[min(self.place + 1, len(self.tokens) - 1)]
        opens = after.kind in ("name", "quoted", "number") or after.text == "("
        is_word = opens or (word != "not" and after.text in ("-", "+"))
        if (token.kind, token.text) != ("name", word) or not is_word:
            return None
        self.place += 1
        return token

    def formula(self) -> sympy.Expr:
        found = self.conjunction()
        while word := self.take_word("or"):
            found = self.choice(word, either, found, self.conjunction())
        return found

    def conjunction(self) -> sympy.Expr:
        found = self.test()
        while word := self.take_word("and"):
            found = self.choice(word, both, found, self.test())
        return found

    def test(self) -> sympy.Expr:
        if word := self.take_word("not"):
            return self.choice(word, negated, self.nested(self.test))
        left, found = self.sum(), None
        while sign := self.take(*COMPARISONS):
            holds = self.choice(sign, COMPARISONS[sign.text], left, left := self.sum())
            found = holds if found is None else self.choice(sign, both, found, holds)
        return left if found is None else found

    def choice(self, token: Token, rule: Callable[..., Any], *parts: sympy.Expr) -> sympy.Expr:
        """These repeat their parts, so a short text could give a huge formula."""
        found = self.at(token, rule, *parts)
        size = sum(1 for _ in sympy.preorder_traversal(found))
        self.at(token, limits.EXPRESSION_LENGTH.check, size, "The text, written out,")
        return found

    def sum(self) -> sympy.Expr:
        first, parts = self.next, [self.summand()]
        while sign := self.take("+", "-"):
            parts.append(self.summand() if sign.text == "+" else -self.summand())
        return self.at(first, apply, "add", *parts) if len(parts) > 1 else parts[0]

    def summand(self) -> sympy.Expr:
        if self.may_search and self.depth == 0:
            start = self.place
            self.take("+")
            if self.take("..."):
                self.searches = True
                return sympy.S.Zero
            self.place = start
        first, factors = self.next, [self.signed()]
        while operator := self.take("*", "/"):
            factor = self.signed()
            factors.append(
                factor if operator.text == "*" else self.at(operator, reciprocal, factor)
            )
        limits.FACTORS.check(len(factors), self.where, "Join repeated factors into a power.")
        return self.at(first, apply, "mul", *factors) if len(factors) > 1 else factors[0]

    def signed(self) -> sympy.Expr:
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign.text == "-"
        return -self.power() if negative else self.power()

    def power(self) -> sympy.Expr:
        first, base = self.next, self.atom()
        token = self.next
        if token.kind == "exponent":
            self.place += 1
            exponent = self.at(token, number, float(token.text.translate(_DIGITS)))
        elif self.take("^"):
            exponent = self.nested(self.signed)
        else:
            return base
        # An undeclared e would otherwise be estimated, which nobody who writes e^x means.
        if (first.kind, first.text) == ("name", "e") and exponent.free_symbols:
            is_estimated = self.scope.open and "e" in self.scope.parameters
            if is_estimated:
                raise self.error(first, "Write exp(...), or `e` for a parameter of that name.")
        return self.at(token, apply, "pow", base, exponent)

    def nested(self, rule: Callable[[], sympy.Expr]) -> sympy.Expr:
        self.depth += 1
        self.reach(self.next, self.depth)
        expression = rule()
        self.depth -= 1
        return expression

    def reach(self, token: Token, depth: int) -> None:
        self.deepest = max(self.deepest, depth)
        self.at(token, limits.EXPRESSION_DEPTH.check, depth, "The text")

    def bracketed(self, opening: Token) -> sympy.Expr:
        return self.arguments(opening, 1)[0]

    def arguments(self, opening: Token, most: int) -> list[sympy.Expr]:
        found = [self.nested(self.formula)]
        while len(found) < most and self.take(","):
            found.append(self.nested(self.formula))
        if self.next.kind == "end":
            raise self.error(opening, "This bracket is never closed.")
        if not self.take(")"):
            raise self.unexpected()
        return found

    def atom(self) -> sympy.Expr:
        token = self.next
        if self.take("("):
            return self.bracketed(token)
        if self.take("..."):
            place = (
                "as a term of its own, outside brackets" if self.may_search else "in a known file"
            )
            raise self.error(token, f'"..." can only stand {place}.')
        if token.kind not in ("number", "name", "quoted"):
            raise self.error(token, "A number, a name or a bracket is missing here.")
        self.place += 1
        if token.kind == "number":
            return self.at(token, number, float(token.text))
        is_function = token.kind == "name" and token.text.lower() in FUNCTIONS
        if is_function and (opening := self.take("(")):
            return self.at(token, apply, token.text.lower(), self.bracketed(opening))
        is_choice = token.kind == "name" and token.text.lower() in CHOICES
        if is_choice and token.text not in self.scope.columns and (opening := self.take("(")):
            rule, usage, fewest, most = CHOICES[token.text.lower()]
            if not fewest <= len(parts := self.arguments(opening, most + 1)) <= most:
                raise self.error(token, f"Write {usage}.")
            return self.choice(token, rule, *parts)
        symbol = self.name(token)
        if opening := self.take("("):
            return self.delayed(token, symbol, opening)
        return symbol

    def delayed(self, token: Token, symbol: sympy.Expr, opening: Token) -> sympy.Expr:
        """A name before a bracket, which is no function."""
        if symbol.is_Symbol and symbol.name.startswith("z"):
            found = self.at(token, self.scope.delayed, symbol, self.bracketed(opening))
            if found is not None:
                return found
        raise self.unknown_function(token)

    def unknown_function(self, token: Token) -> InputError:
        functions = (*FUNCTIONS, *CHOICES)
        hint = suggestion(token.text, functions) if len(token.text) > 2 else ""
        hint = hint or (
            f" For a product, write {token.text}*(...), and for a delayed state or input, "
            f"{token.text}(t - tau). The functions are {', '.join(functions)}."
        )
        return self.error(token, f"Unknown function {quoted(token.text)}.{hint}")

    def name(self, token: Token) -> sympy.Expr:
        if token.text in self.scope.defined:
            expression, length, depth = self.scope.defined[token.text]
            self.length += length
            self.at(token, limits.EXPRESSION_LENGTH.check, self.length, "The text, written out,")
            self.reach(token, self.depth + depth - 1)
            return expression
        primes = 0
        if self.next.kind == "primes":
            primes = len(self.next.text)
            self.place += 1
        symbol = self.at(token, self.scope.symbol, token.text, primes)
        if symbol is not None:
            return symbol
        if (self.next.kind, self.next.text) == ("operator", "("):
            raise self.unknown_function(token)
        if token.kind == "name":
            if token.text in ("pi", "π"):
                return number(math.pi)
            if token.text in FUNCTIONS:
                raise self.error(token, f"A function needs brackets: {token.text}(...).")
            if token.text == "e" and not self.scope.open:
                return number(math.e)
        return self.at(token, self.scope.new_parameter, token.text)
