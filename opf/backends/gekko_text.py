"""Expressions as the text that Gekko's solver reads.

The solver interprets that text at every iteration, so shorter is faster: common factors are taken
out.
"""

from collections import Counter
from collections.abc import Mapping

from ..algebra import Monomial, Terms


def to_text(terms: Terms, names: Mapping[int, str]) -> str:
    parts = []
    while len(terms) > 1:
        counts = Counter(symbol for monomial in terms for symbol in set(monomial))
        symbol, count = counts.most_common(1)[0]
        if count == 1:
            break
        inner = {_without(key, symbol): c for key, c in terms.items() if symbol in key}
        parts.append(f"+{names[symbol]}*({to_text(inner, names)})")
        terms = {key: c for key, c in terms.items() if symbol not in key}
    for monomial, coefficient in terms.items():
        factors = [names[symbol] for symbol in monomial]
        if abs(coefficient) != 1.0 or not factors:
            factors.insert(0, repr(abs(float(coefficient))))
        parts.append(("-" if coefficient < 0 else "+") + "*".join(factors))
    parts.sort(key=lambda part: part[0] == "-")
    return "".join(parts).removeprefix("+") or "0"


def _without(monomial: Monomial, symbol: int) -> Monomial:
    position = monomial.index(symbol)
    return monomial[:position] + monomial[position + 1 :]
