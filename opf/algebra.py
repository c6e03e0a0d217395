"""Polynomials in a model's symbols: all the algebra that the AC equations need.

A symbol is a variable, a parameter, or the cosine of an angle difference. The model that made
it knows which; here it is only a number.
"""

from collections.abc import Iterable
from typing import TypeAlias

Monomial: TypeAlias = tuple[int, ...]
Terms: TypeAlias = dict[Monomial, float]


class Expr:
    """A sum of terms, each a coefficient times a sorted product of symbols."""

    __slots__ = ("terms",)
    # Makes `numpy_scalar * expr` call our operator instead of building an array.
    __array_ufunc__ = None

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    @property
    def symbol(self) -> int:
        """The symbol that this expression consists of."""
        ((only,),) = self.terms
        return only

    def __add__(self, other: "Value") -> "Expr":
        return total((self, other))

    __radd__ = __add__

    def __neg__(self) -> "Expr":
        return self * -1.0

    def __sub__(self, other: "Value") -> "Expr":
        return total((self, -other))

    def __rsub__(self, other: "Value") -> "Expr":
        return total((-self, other))

    def __mul__(self, other: "Value") -> "Expr":
        if not isinstance(other, Expr):
            factor = float(other)
            return Expr({key: c * factor for key, c in self.terms.items()} if factor else {})
        terms: Terms = {}
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                key = tuple(sorted(left + right))
                terms[key] = terms.get(key, 0.0) + a * b
        return Expr(terms)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Expr":
        return self * (1.0 / divisor)

    def __pow__(self, exponent: int) -> "Expr":
        return constant(1.0) if exponent == 0 else self * self ** (exponent - 1)


Value: TypeAlias = Expr | float


def constant(value: float) -> Expr:
    return Expr({(): float(value)} if value else {})


def total(values: Iterable[Value]) -> Expr:
    terms: Terms = {}
    for value in values:
        if isinstance(value, Expr):
            for key, coefficient in value.terms.items():
                terms[key] = terms.get(key, 0.0) + coefficient
        elif value:
            terms[()] = terms.get((), 0.0) + float(value)
    return Expr({key: c for key, c in terms.items() if c})
