"""What a netting set is worth on each date: its flows netted in one book, and each callable trade by itself."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qlx.core.contracts.contract import CashFlow, Contract
from qlx.core.contracts.expressions import Expression, Market
from qlx.core.dynamics.simulation import Request, Simulator
from qlx.core.errors import QlxError, UnsupportedError
from qlx.core.methods.exposure.book import Book, Known, payment
from qlx.core.methods.exposure.kinks import Kink
from qlx.core.methods.exposure.regression import Fit, Lens
from qlx.core.methods.exposure.scene import Grid, Piece, Scene, total
from qlx.core.methods.exposure.terms import Setting
from qlx.core.methods.monte_carlo.history import History
from qlx.core.methods.monte_carlo.layout import Layout
from qlx.core.methods.monte_carlo.rule import Regression, StageRule, follow, train
from qlx.core.methods.monte_carlo.stages import Payoffs
from qlx.core.numerics.arrays import Array


class Position(NamedTuple):
    """A trade and its numbers. With `cash_settled`, exercise pays the value of what it enters at once."""

    label: str
    contract: Contract
    market: Market
    cash_settled: bool = False


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Put `label` before the message of any qlx error."""
    try:
        yield
    except QlxError as error:
        raise type(error)(f"{label}: {error}") from None


def _request(contract: Contract, times: set[float], setting: Setting) -> Request:
    paid, currency = [flow.unit for flow in contract.flows], setting.system.currency
    deliveries = {*((flow.unit, flow.time) for flow in contract.flows), *(c[::2] for c in contract.claims)}
    unit = currency if currency in paid else paid[0]
    return Request(tuple(sorted(times)), tuple(sorted(deliveries)), unit, contract.horizon)


class Sampled:
    """The flows of one trade that have no closed form, by their numbers in a book. They need the paths at `times`."""

    def __init__(self, flows: dict[int, CashFlow], setting: Setting) -> None:
        self._flows, self._history, self._market = flows, History(), setting.market
        contract = Contract(tuple(flows.values()))
        self.times = {item.time for item in contract.claims}
        self._request = _request(contract, self.times, setting)
        self._lens: Lens | None = None

    def at(self, time: float, weights: Array, grid: Grid, training: Scene) -> list[Piece]:
        known: list[tuple[float, Expression]] = []
        later: list[tuple[float, Expression]] = []
        for number, flow in self._flows.items():
            if weights[number] and flow.time > time:
                for term in flow.amount.terms:
                    last = self._history.span(term[0])[1]
                    part = replace(flow, amount=Expression([term]) * weights[number]).deflated(max(last, time))
                    (later if last > time else known).append((last, part))
        settled = Expression(term for _, part in known for term in part.terms)
        pieces: list[Piece] = [Known(settled, self._market)] if settled.terms else []
        if (amount := Expression(term for _, part in later for term in part.terms)).terms:
            self._lens = self._lens or Lens(self._request, grid, self._market)
            later.sort(key=lambda item: item[0])
            ends = sorted({last for last, _ in later})
            fit = Fit(self._lens, time, self._history.state([part for _, part in later], time))
            block = self._lens.block(training)
            fit.train(training, block, np.broadcast_to(block.evaluate(amount), block.size), ends)
            pieces.append(fit)
        return pieces


@dataclass(frozen=True, eq=False)
class _Where:
    """`size` times `pieces`, on the paths where trade `number` uses one of the `rights`."""

    number: int
    rights: "np.ndarray"
    pieces: list[Piece]
    size: float = 1.0

    def __call__(self, scene: Scene) -> "Array | float":
        chosen = self.rights[scene.stops[self.number]]
        return self.size * chosen * total(self.pieces, scene) if self.pieces and chosen.any() else 0.0


@dataclass(frozen=True, eq=False)
class _IfPositive:
    level: Piece

    def __call__(self, scene: Scene) -> "np.ndarray":
        return (np.asarray(self.level(scene)) <= 0).astype(np.intp)


@dataclass(frozen=True, eq=False)
class _ByRules:
    lens: Lens
    payoffs: Payoffs
    rules: list[StageRule]

    def __call__(self, scene: Scene) -> "np.ndarray":
        block = self.lens.block(scene)
        return follow(self.rules, self.payoffs.stages(block, hedged=False), block.size).stops


class Exercisable:
    """A trade with rights. After exercise it is a set of plain flows, and until then its held flows and an option."""

    def __init__(self, number: int, position: Position, setting: Setting) -> None:
        self.number, self.label, self._position, self._setting = number, position.label, position, setting
        self._contract = contract = position.contract
        for flow in contract.flows:
            if type(flow) is not CashFlow:
                raise UnsupportedError(f"{flow.label} gives both sides a right, which a simulation cannot value")
        self._book = Book([(contract.flows, position.market)], setting)
        self._sampled = Sampled(self._book.rests[0], setting) if self._book.rests[0] else None
        self._dates = [right.time for right in contract.rights]
        self._held = (np.arange(len(contract.flows)) < len(contract.held)) * 1.0
        self._fixed = np.array([min(flow.observations, default=np.inf) for flow in contract.flows])
        self._european = self._closed_form()
        self.times = {*self._dates, *(self._sampled.times if self._sampled else ())}
        if self._european is None:
            self._layout = Layout(replace(contract, held=()), setting.system)
            self.times.update(self._layout.times)
        self.needs_training = self._european is None or self._sampled is not None

    def prepare(self, grid: Grid, simulator: Simulator, training: Scene) -> "_IfPositive | _ByRules":
        """The function that gives the right used on each path, or their number if none is."""
        if self._european:
            return _IfPositive(self._european.level_at(self._dates[0], grid))
        self._lens = Lens(_request(self._contract, self.times, self._setting), grid, self._setting.market)
        payoffs = Payoffs(self._layout, simulator, self._setting.market)
        block = self._lens.block(training)
        stages = list(payoffs.stages(block))
        rules = train(stages, Regression(), last_is_known=not self._layout.decisions[-1].later)[0]
        # What the option brings from each right on, less the gains of its hedge, which have mean zero.
        self._outcomes: list[Array] = []
        value = entered = np.zeros(training.paths.size)
        for right in reversed(range(len(rules))):
            stage, time = stages[right], self._dates[right]
            choice, entered = rules[right](stage), entered + stage.lost
            brought, hedge = stage.exercise + entered, choice.hedge
            if entered.any():
                # The rule's hedge is for the option net of the sampled flows, so each part needs its own.
                fit, ends = Fit(self._lens, time, self._history(time, right)), self._layout.times
                brought -= fit.train(training, block, brought, [end for end in ends if end > time])
                hedge = fit.train(training, block, value, self._dates[right + 1 : right + 2])
            value = np.where(choice.exercise, brought, value - hedge)
            self._outcomes.insert(0, value)
        return _ByRules(self._lens, payoffs, rules)

    def at(self, time: float, grid: Grid, training: Scene) -> list[Piece]:
        count, passed, side = len(self._dates), bisect_right(self._dates, time), self._contract.position
        outcomes: dict[bytes, tuple[Array, list[int]]] = {}
        for right in range(count + 1):
            weights = self._held
            if right < passed and not self._position.cash_settled:
                weights = weights + side * self._entered(right)
            weights = weights * (self._book.paid > time)
            outcomes.setdefault(weights.tobytes(), (weights, []))[1].append(right)
        pieces: list[Piece] = []
        for weights, rights in outcomes.values():
            flows = self._book.at(time, weights, grid)
            flows += self._sampled.at(time, weights, grid, training) if self._sampled else []
            pieces.append(_Where(self.number, np.isin(np.arange(count + 1), rights), flows))
        if passed < count:
            option = self._option(time, passed, grid, training)
            pieces.append(_Where(self.number, np.arange(count + 1) >= passed, [option], side))
        return pieces

    def _option(self, time: float, right: int, grid: Grid, training: Scene) -> Piece:
        if self._european:
            return self._european.at(time, 1.0, grid)
        weights = self._entered(right) * (self._fixed >= time)
        fit = Fit(self._lens, time, self._history(time, right), self._book.at(time, weights, grid))
        fit.train(training, self._lens.block(training), self._outcomes[right], [self._dates[right]])
        return fit

    def _history(self, time: float, right: int) -> list[Expression]:
        amounts = [amount for item in self._layout.decisions[right:] for amount in (item.known, *item.later.values())]
        return self._layout.history.state(amounts, time)

    def _entered(self, right: int) -> Array:
        contract = self._contract
        shared = [flow.start >= contract.rights[right].cutoff for flow in contract.optional]
        own = [k == right for k, item in enumerate(contract.rights) for _ in item.flows]
        return np.array([False] * len(contract.held) + shared + own, dtype=float)

    def _closed_form(self) -> Kink | None:
        right, *others = self._contract.rights
        flows = [] if others else self._contract.entered(right)
        terms = [(term.times(payment(flow)), size) for flow in flows for term, size in flow.amount.terms]
        if not terms or any(term.calls or not self._setting.system.is_lognormal(term) for term, _ in terms):
            return None
        kink = Kink(terms, None, right.time, self._setting)
        return kink if kink.is_exact else None


class Portfolio:
    """The trades of one netting set. Those with rights take numbers from `first` on."""

    def __init__(self, positions: Sequence[Position], first: int, setting: Setting) -> None:
        self.callables: list[Exercisable] = []
        for number, position in enumerate(positions):
            if position.contract.rights:
                with naming(position.label):
                    self.callables.append(
                        Exercisable(first + number, position, replace(setting, market=position.market))
                    )
        plain = [(position.contract.held, position.market) for position in positions if not position.contract.rights]
        self._book = Book(plain, setting)
        rests = zip(self._book.rests, plain, strict=True)
        self._sampled = [Sampled(rest, replace(setting, market=market)) for rest, (_, market) in rests if rest]
        self.times = {time for part in self._sampled for time in part.times}
        self.times.update(time for part in self.callables for time in part.times)
        self.needs_training = bool(self._sampled) or any(part.needs_training for part in self.callables)

    def prepare(self, grid: Grid, simulator: Simulator, training: Scene) -> dict[int, "_IfPositive | _ByRules"]:
        """The exercise of each trade with rights, by its number. `at` then values the trades under those."""
        rules = {}
        for trade in self.callables:
            with naming(trade.label):
                rules[trade.number] = trade.prepare(grid, simulator, training)
        return rules

    def at(self, time: float, grid: Grid, training: Scene) -> list[Piece]:
        weights = np.ones(len(self._book.paid))
        pieces = self._book.at(time, weights, grid)
        pieces += [piece for part in self._sampled for piece in part.at(time, weights, grid, training)]
        return pieces + [piece for part in self.callables for piece in part.at(time, grid, training)]
