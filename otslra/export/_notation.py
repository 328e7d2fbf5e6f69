"""How the pieces of a formula are written: in plain text, which OpenTURNS can parse, or in LaTeX."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

_ESCAPES = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}


class Text:
    times = " * "

    def name(self, name: str) -> str:
        return name if name.isidentifier() else json.dumps(name, ensure_ascii=False)

    def symbol(self, letter: str, index: str) -> str:
        return f"{letter}_{index.replace(',', '_')}"

    def number(self, value: float, digits: int) -> str:
        return repr(float(f"{value:.{digits}g}")).removesuffix(".0")

    def bracket(self, inside: str) -> str:
        return f"({inside})"

    def call(self, function: str, argument: str) -> str:
        return f"{function}({argument})"

    def power(self, base: str, exponent: int) -> str:
        return f"{base}^{exponent}"

    def ratio(self, above: str, below: str) -> str:
        return f"{above} / {below}"

    def indicator(self, left: str, relation: str, right: str) -> str:
        return f"({left} {relation} {right})"

    def lines(self, equations: Sequence[tuple[str, str]]) -> str:
        return "\n".join(f"{left} = {right}" for left, right in equations)

    def sum(self, terms: Sequence[tuple[float, str, int]]) -> str:
        """From each term's coefficient, what that multiplies, and its digits."""
        text = ""
        for value, rest, digits in terms:
            size = self.number(abs(value), digits)
            term = rest if rest and size == "1" else self.times.join(filter(None, [size, rest]))
            text += (" - " if value < 0 else " + ") + term if text else "-" * bool(value < 0) + term
        return text or "0"


class Latex(Text):
    times = r" \, "

    def name(self, name: str) -> str:
        if indexed := re.fullmatch(r"([A-Za-z])_?([0-9]*)", name):
            return self.symbol(indexed[1], indexed[2]) if indexed[2] else indexed[1]
        plain = re.sub(r"[\x00-\x1f]", " ", name)
        return r"\text{" + re.sub(r"[\\^~#$%&_{}]", lambda s: _ESCAPES.get(s[0], "\\" + s[0]), plain) + "}"

    def symbol(self, letter: str, index: str) -> str:
        return "\\" * (len(letter) > 1) + f"{letter}_{{{index}}}"

    def number(self, value: float, digits: int) -> str:
        mantissa, _, exponent = super().number(value, digits).partition("e")
        return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa

    def bracket(self, inside: str) -> str:
        return rf"\left({inside}\right)"

    def call(self, function: str, argument: str) -> str:
        if function == "sqrt":
            return rf"\sqrt{{{argument}}}"
        return rf"\operatorname{{{function}}}{self.bracket(argument)}"

    def power(self, base: str, exponent: int) -> str:
        return f"{base}^{{{exponent}}}"

    def ratio(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def indicator(self, left: str, relation: str, right: str) -> str:
        relation = {">=": r"\geq", "==": "="}.get(relation, relation)
        return rf"\mathbf{{1}}_{{{left} {relation} {right}}}"

    def lines(self, equations: Sequence[tuple[str, str]]) -> str:
        return r", \quad ".join(f"{left} = {right}" for left, right in equations)


NOTATIONS = {"text": Text(), "latex": Latex()}
