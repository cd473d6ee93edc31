"""When amounts become known, and what the past contributes to those that are not known yet."""

import math
from collections.abc import Iterable

from qlx.core.contracts.expressions import Call, Expression, Monomial


class History:
    """Remembers the observation times of calls, which many flows may share."""

    def __init__(self) -> None:
        self._spans: dict[Call, tuple[float, float]] = {}

    def span(self, term: Monomial) -> tuple[float, float]:
        """The times of the first and the last observation; (inf, 0) if there is none."""
        spans = [(item.time, item.time) for item, _ in term.claims] + [self.call_span(item) for item, _ in term.calls]
        return _joined(spans)

    def state(self, amounts: Iterable[Expression], time: float) -> list[Expression]:
        """The sums and products, known by `time` but not simply the state then, on which `amounts` depend.

        These are the running state of the path: a knock-out flag, the coupons paid so far, a rate already fixed.
        Those needed soonest come first.
        """
        found: dict[frozenset[tuple[Monomial, float]], Expression] = {}
        pending, seen = list(amounts)[::-1], set()
        while pending:
            known, parts = [], []
            for term, coefficient in pending.pop().terms:
                first, last = self.span(term)
                if first > time:
                    continue
                if last > time:
                    claims = tuple(item for item in term.claims if item[0].time < time)
                    calls = tuple(item for item in term.calls if self.call_span(item[0])[1] <= time)
                    parts.append([(Monomial((), claims, calls), 1.0)])
                    for inner, _ in term.calls:
                        if inner not in seen and self.call_span(inner)[1] > time:
                            seen.add(inner)
                            pending.extend(inner.arguments)
                elif first < time or term.calls:
                    known.append((term, coefficient))
            for terms in (known, *parts):
                if terms and terms[0][0] != Monomial():
                    found.setdefault(frozenset(terms), Expression(terms))
        return list(found.values())

    def call_span(self, call: Call) -> tuple[float, float]:
        if call not in self._spans:
            self._spans[call] = _joined([self.span(term) for item in call.arguments for term, _ in item.terms])
        return self._spans[call]


def _joined(spans: list[tuple[float, float]]) -> tuple[float, float]:
    return min((span[0] for span in spans), default=math.inf), max((span[1] for span in spans), default=0.0)
