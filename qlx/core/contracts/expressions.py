"""Amounts as polynomials in two kinds of observable, and in functions of such polynomials.

A *unit* is anything that can be delivered: a currency, a share, an index. With D(t) the price at t of one unit
delivered at T, divided by the numeraire,

    Today(unit, T)    = D(0), in the model's currency;
    Claim(unit, t, T) = D(t) / D(0), a martingale that starts at one.

Zero bonds, FX rates and asset prices are ratios of these. Dynamics supply only the claims, and the market only the
`Today` values. So a contract outlives a change of the curves, and setting every claim to one gives the amount at
today's forwards. Times are Act/365F years from the evaluation date.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

from qlx.core import checks
from qlx.core.errors import InputError


class Today(NamedTuple):
    """A number known today: a unit's price for delivery at `time`, or a figure of the trade such as a forward."""

    source: str
    time: float


class Claim(NamedTuple):
    """The deflated price at `time` of `unit` delivered at `maturity`, relative to today's.

    `maturity` may precede `time` by a few days (see `Expression.delayed`); dynamics then extend their curve back.
    """

    unit: str
    time: float
    maturity: float


@dataclass(frozen=True, eq=False)
class Call:
    """A function of expressions: "positive", "step", "identity", "exp", "log", or a callable on arrays.

    Calls compare by identity, so one that several flows share is evaluated once.
    """

    function: str | Callable[..., Any]
    arguments: tuple["Expression", ...]


class Monomial(NamedTuple):
    """A product of observables and calls, each with its power."""

    quotes: tuple[tuple[Today, float], ...] = ()
    claims: tuple[tuple[Claim, float], ...] = ()
    calls: tuple[tuple[Call, float], ...] = ()

    def times(self, other: "Monomial") -> "Monomial":
        return Monomial(
            _multiply(self.quotes, other.quotes, ordered=True),
            _multiply(self.claims, other.claims, ordered=True),
            _multiply(self.calls, other.calls, ordered=False),
        )


Market: TypeAlias = Mapping[Today, float]
Operand: TypeAlias = "Expression | float"
_Atom = TypeVar("_Atom", Today, Claim, Call)
_Powers: TypeAlias = tuple[tuple[_Atom, float], ...]
_ONE = Monomial()
_MOST_TERMS = 4096


def _multiply(left: _Powers[_Atom], right: _Powers[_Atom], *, ordered: bool) -> _Powers[_Atom]:
    if not left or not right:
        return left or right
    powers = dict(left)
    for atom, power in right:
        powers[atom] = powers.get(atom, 0) + power
    kept = [item for item in powers.items() if item[1]]
    return tuple(sorted(kept) if ordered else kept)


class Expression:
    """A sum of monomials, built with + - * / ** from observables and numbers. Immutable."""

    __slots__ = ("terms",)
    __array_ufunc__ = None  # so that numpy scalars defer to the operators below

    def __init__(self, terms: Iterable[tuple[Monomial, float]] = ()) -> None:
        total: dict[Monomial, float] = {}
        for monomial, coefficient in terms:
            total[monomial] = total.get(monomial, 0.0) + coefficient
        self.terms = tuple(item for item in total.items() if item[1])

    def __add__(self, other: Operand) -> "Expression":
        terms = expression(other).terms
        return Expression(self.terms + terms) if terms else self

    def __mul__(self, other: Operand) -> "Expression":
        factors = expression(other).terms
        if min(len(factors), len(self.terms)) > 1 and len(factors) * len(self.terms) > _MOST_TERMS:
            return self.as_one() * expression(other).as_one()  # a recursive payoff would multiply out without end
        if len(factors) != 1 or factors[0][0].calls:
            return Expression((m.times(n), a * b) for m, a in self.terms for n, b in factors)
        ((n, b),) = factors
        return _distinct([(m if n is _ONE else m.times(n), a * b) for m, a in self.terms])

    def __pow__(self, power: float) -> "Expression":
        if power == 0:
            return expression(1.0)
        monomial, coefficient = self.terms[0] if len(self.terms) == 1 else (_ONE, 0.0)
        if not coefficient or (power != int(power) and (coefficient < 0 or monomial.calls)):
            monomial, coefficient = call("identity", self).terms[0]
        raised: Any = (tuple((atom, p * power) for atom, p in part) for part in monomial)
        return _distinct([(Monomial(*raised), coefficient**power)])

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: Operand) -> "Expression":
        return self + -expression(other)

    def __rsub__(self, other: Operand) -> "Expression":
        return -self + other

    def __truediv__(self, other: Operand) -> "Expression":
        return self * expression(other) ** -1

    def __rtruediv__(self, other: Operand) -> "Expression":
        return self**-1 * other

    def _undecided(self, *_: object) -> bool:
        raise InputError(
            "a market observable has no value yet, so Python's if, max, min and comparisons cannot act on it; use the "
            "market's where, maximum, minimum and above"
        )

    __radd__ = __add__
    __rmul__ = __mul__
    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __float__ = _undecided

    def as_one(self) -> "Expression":
        """The same value as a single term, so that products with it do not multiply out."""
        return self if len(self.terms) <= 1 else call("identity", self)

    @property
    def is_linear(self) -> bool:
        """Whether it has no calls, and so is a sum of lognormals under Gaussian dynamics."""
        return not any(monomial.calls for monomial, _ in self.terms)

    def claims(self) -> set[Claim]:
        return {claim for monomial in monomials([self]) for claim, _ in monomial.claims}

    def delayed(self, time: float) -> "Expression":
        """This expression, with whatever it observes before `time` observed at `time` instead."""
        return self.retimed(lambda observed: max(observed, time))

    def retimed(self, when: Callable[[float], float], known: dict[Call, Call] | None = None) -> "Expression":
        """This expression, with what it observes at t observed at when(t). `known` keeps shared calls shared."""
        known = {} if known is None else known
        terms: list[tuple[Monomial, float]] = []
        for monomial, coefficient in self.terms:
            for inner, _ in monomial.calls:
                if inner not in known:
                    known[inner] = Call(inner.function, tuple(item.retimed(when, known) for item in inner.arguments))
            result = Monomial(monomial.quotes, (), tuple((known[inner], power) for inner, power in monomial.calls))
            for (unit, observed, maturity), power in monomial.claims:
                if (time := when(observed)) > 0:
                    result = result.times(Monomial(claims=((Claim(unit, time, maturity), power),)))
            terms.append((result, coefficient))
        return Expression(terms)


def _distinct(terms: list[tuple[Monomial, float]]) -> Expression:
    """Terms that differ need no merging, which is most of the cost of reading a coupon."""
    result = object.__new__(Expression)
    result.terms = tuple([term for term in terms if term[1]])
    return result


def monomials(expressions: Iterable[Expression]) -> Iterator[Monomial]:
    """Every monomial of `expressions`, those inside calls included; a shared call is entered once."""
    pending, seen = list(expressions), set()
    while pending:
        for monomial, _ in pending.pop().terms:
            yield monomial
            for inner, _ in monomial.calls:
                if inner not in seen:
                    seen.add(inner)
                    pending.extend(inner.arguments)


def expression(value: Operand) -> Expression:
    if isinstance(value, Expression):
        return value
    return _distinct([(_ONE, checks.number(value, "a constant in a cash flow"))])


def today(source: str, time: float = 0.0) -> Expression:
    return _distinct([(Monomial(quotes=((Today(source, time), 1),)), 1.0)])


def claim(unit: str, time: float, maturity: float) -> Expression:
    if time <= 0:
        return expression(1.0)
    return _distinct([(Monomial(claims=((Claim(unit, time, maturity), 1),)), 1.0)])


def call(function: str | Callable[..., Any], *arguments: Operand) -> Expression:
    return Expression([(Monomial(calls=((Call(function, tuple(map(expression, arguments))), 1),)), 1.0)])


def positive(level: Operand) -> Expression:
    """max(level, 0)."""
    return call("positive", level)


def step(level: Operand) -> Expression:
    """1 where level > 0, else 0."""
    return call("step", level)


def price(unit: str, currency: str, time: float, maturity: float | None = None) -> Expression:
    """The price in `currency` at `time` of one `unit` delivered at `maturity` (by default, at once).

    That is a zero bond when the unit is the currency, an FX rate when it is another, and otherwise an asset price.
    """
    maturity = time if maturity is None else maturity
    return today(unit, maturity) * claim(unit, time, maturity) / (today(currency, time) * claim(currency, time, time))


def relative_growth(currency: str, time: float, start: float, end: float) -> Expression:
    """P(time, start) / P(time, end) over today's value of that ratio.

    Times today's 1 + tau F of an index, it is the index's 1 + tau F at `time` under a deterministic basis.
    """
    return rolled_growth(currency, [(time, start, end)])


def rolled_growth(currency: str, pieces: Iterable[Sequence[float]]) -> Expression:
    """The product of `relative_growth` over pieces (time, start, end)."""
    powers: dict[Claim, float] = {}
    for time, start, end in pieces:
        for maturity, power in ((start, 1), (end, -1)) if time > 0 else ():
            key = Claim(currency, time, maturity)
            powers[key] = powers.get(key, 0) + power
    return _distinct([(Monomial(claims=tuple(sorted(item for item in powers.items() if item[1]))), 1.0)])


def priced(term: Monomial) -> set[tuple[str, float]]:
    """The units and times whose own price moves `term`. It cancels in a ratio of one unit's claims on one date."""
    powers: dict[tuple[str, float], float] = {}
    for item, power in term.claims:
        powers[item.unit, item.time] = powers.get((item.unit, item.time), 0) + power
    return {key for key, power in powers.items() if power}
