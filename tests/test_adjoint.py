"""Adjoint Greeks against finite differences on the same paths and exercise decisions."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import qlx
from qlx.core.contracts.differentiation import Tape
from qlx.core.contracts.evaluation import Evaluator
from qlx.core.contracts.expressions import Claim, call, claim, positive
from tests.libor import NOTIONAL, Desk, caplet_volatility, day_index, joined, tenor_dates
from tests.reference import DAY_COUNT, EUR, TODAY, USD, repaid

STEP = 1e-7  # small enough for no path to cross a kink


class Book:
    """A model on curves whose forward rates can be moved one by one."""

    def __init__(self, **options):
        self.dates = tenor_dates(4)
        self.schedule = ql.Schedule(self.dates)
        self.forwards = {"USD": np.linspace(0.03, 0.04, 5), "EUR": np.linspace(0.025, 0.02, 5)}
        self.curves = {name: ql.RelinkableYieldTermStructureHandle() for name in self.forwards}
        self.link()
        self.indexes = day_index(USD, self.curves["USD"]), day_index(EUR, self.curves["EUR"])
        terms = {"volatility": (0.05, 0.09, 0.44, 0.2), "displacement": 0.01, "correlation_decay": 0.1}
        self.usd, self.eur = (qlx.LiborMarketModel(index, self.schedule, **terms) for index in self.indexes)
        self.spot = ql.SimpleQuote(1.1)
        self.fx = qlx.FxBlackScholes(EUR, USD, self.spot, volatility=0.12)
        self.model = joined(self.usd, self.eur, self.fx, (0.4, -0.2, 0.3), factors=4, **options)

    def link(self):
        for name, forwards in self.forwards.items():
            self.curves[name].linkTo(
                ql.DiscountCurve([TODAY, *self.dates], [1, *1 / np.cumprod(1 + forwards)], DAY_COUNT)
            )

    @contextmanager
    def moved(self, name, number, amount):
        self.forwards[name][number] += amount
        self.link()
        yield
        self.forwards[name][number] -= amount
        self.link()

    def swap(self, rate):
        leg = qlx.StructuredLeg(self.schedule, NOTIONAL, USD, rate, day_counter=DAY_COUNT)
        return qlx.StructuredSwap(pay=leg, receive=ql.IborLeg([NOTIONAL], self.schedule, self.indexes[0]))

    def trade(self, name):
        exercise = ql.BermudanExercise(self.dates[:-1])
        if name == "prdc":
            terms = {"domestic_coupon": 0.06, "foreign_coupon": 0.09, "reference_fx": 1.1, "cap": 0.07}
            swap = qlx.PrdcSwap(self.schedule, NOTIONAL, self.indexes[0], EUR, day_counter=DAY_COUNT, **terms)
            return qlx.CancellableSwap(swap, exercise)
        if name == "snowball":

            def rate(period, market):
                earlier = market.fx(EUR, USD, TODAY) * 0.03 if period.previous is None else period.previous
                return market.maximum(earlier + 0.022 - market.rate(self.indexes[1], period.start), 0.01)

            return qlx.CancellableSwap(self.swap(rate), exercise, position=ql.Position.Short)
        if name == "calls and puts":
            terms = [(ql.Callability.Call, 100.5, day) for day in self.dates[1:4]]
            terms += [(ql.Callability.Put, 99.0, day) for day in self.dates[:3]]
            rights = [ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), kind, day) for kind, price, day in terms]
            return qlx.CallableBond(ql.FixedRateBond(0, NOTIONAL, self.schedule, [0.037], DAY_COUNT), rights)
        usd_leg = repaid(ql.FixedRateLeg(self.schedule, DAY_COUNT, [1.1 * NOTIONAL], [0.035]), 1.1 * NOTIONAL)
        eur_leg = repaid(ql.IborLeg([NOTIONAL], self.schedule, self.indexes[1], spreads=[0.002]), NOTIONAL)
        swap = ql.ConstNotionalCrossCurrencySwap(eur_leg, EUR, usd_leg, USD)
        return swap if name == "swap" else qlx.SwapOption(swap, exercise, exchange_notional=False)


@contextmanager
def quote_moved(quote, amount, then=lambda: None):
    before = quote.value()
    quote.setValue(before + amount)
    then()
    yield
    quote.setValue(before)
    then()


def differences(engine, trade, bumps=(), directions=(), step=STEP):
    """Central differences: through the user's market for `bumps`, and along `directions` in the covariance roots."""
    base, scenarios = engine.freeze(trade), []
    for bump in bumps:
        for amount in (step, -step):
            with bump(amount):
                job = engine.freeze(trade)
            scenarios.append((job._dynamics, job._market))
    system = base._dynamics
    for direction in directions:
        scenarios += [(replace(system, roots=system.roots + s * direction), base._market) for s in (step, -step)]
    changes = base._method.changes(base._contract, system, base._market, scenarios)[0]
    return (changes[::2] - changes[1::2]) / (2 * step)


@pytest.mark.parametrize(
    ("name", "scheme", "options"),
    [
        ("prdc", "predictor-corrector", {}),
        ("prdc", "log-euler", {"importance_sampling": True}),
        ("snowball", "predictor-corrector", {}),
        ("option", "predictor-corrector", {}),
        ("calls and puts", "log-euler", {"importance_sampling": True}),
        ("swap", "log-euler", {}),
        ("swap", "log-euler", {"control_variate": False}),
    ],
)
def test_deltas_and_vegas_match_finite_differences(name, scheme, options):
    book = Book(scheme=scheme)
    engine, trade = qlx.LsmEngine(book.model, paths=512, training_paths=1024, **options), book.trade(name)
    greeks, price = qlx.adjoint_greeks(trade, engine), engine.price(trade)
    assert (greeks.npv, greeks.error_estimate) == pytest.approx((price.npv, price.error_estimate), abs=1e-9)

    bumps = [lambda x, c=c, n=n: book.moved(c, n, x) for c in ("USD", "EUR") for n in range(5)]
    deltas = np.concatenate([item.values for item in greeks.deltas.values()])
    assert deltas == pytest.approx(
        differences(engine, trade, [*bumps, lambda x: quote_moved(book.spot, x)]), rel=1e-6, abs=1e-4
    )

    roots, rows = engine.freeze(trade)._dynamics.roots, [1, 2, 3, 4, 6, 7, 8, 9, 10]
    directions = np.random.default_rng(0).normal(size=(3, *roots.shape))
    directions[1:] = 0
    directions[1, :, 8] = roots[:, 8] / np.sqrt((roots[:, 8] ** 2).sum() / 3)
    directions[2, 1, -1, 0] = 1.0
    everything = (greeks.elementary_vegas.values * directions[0][:, rows]).sum()
    vegas = [everything, greeks.vegas["EUR"].values[2], greeks.vegas["EURUSD"].values[1]]
    assert vegas == pytest.approx(differences(engine, trade, directions=directions), rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("inverted", [False, True])
def test_vegas_to_quotes_match_recalibration_on_a_real_trade(inverted):
    desk, trade = (desk := Desk(3, inverted=inverted)), desk.cancellable(3)
    quotes = [ql.SimpleQuote(value) for value in (0.009, 0.008, 0.0078, 0.1, 0.11)]
    market = {
        desk.usd: caplet_volatility(quotes[0], normal=True),
        desk.eur: [desk.helper(1, 2, quotes[1]), desk.helper(2, 1, quotes[2])],
        desk.fx: [qlx.OptionQuote(TODAY + days, quote) for days, quote in zip((400, 1000), quotes[3:], strict=True)],
    }
    desk.model.calibrate(market, paths=0)
    engine = qlx.LsmEngine(desk.model, paths=512, training_paths=1024)
    greeks = qlx.adjoint_greeks(trade, engine)
    usd, eur, fx = (item.values for item in greeks.quote_vegas.values())
    bumps = [lambda x, q=q: quote_moved(q, x, lambda: desk.model.calibrate(market, paths=0)) for q in quotes]
    *vegas, delta = differences(engine, trade, [*bumps, lambda x: quote_moved(desk.spot, x)], step=1e-5)
    assert [usd.sum(), *eur, *fx] == pytest.approx(vegas, rel=1e-3)
    assert greeks.deltas[desk.fx.name].values == pytest.approx([delta], rel=1e-6)
    assert "quote vega" in str(greeks)
    assert "swaption" in greeks.quote_vegas["EUR"].labels[0]


def test_the_risk_report_bumps_to_the_same_greeks():
    book = Book()
    book.usd.calibrate(caplet_volatility(0.008, normal=True))
    engine, trade = (
        qlx.LsmEngine(book.model, paths=256, training_paths=512, control_variate=False),
        book.trade("option"),
    )
    greeks, report = qlx.adjoint_greeks(trade, engine), qlx.risk_report(trade, engine, measures=["vega", "correlation"])
    assert [*report.buckets("vega", "USD").values()] == pytest.approx(1e-4 * greeks.quote_vegas["USD"].values, rel=1e-3)
    assert report.total("vega", "EURUSD volatility") == pytest.approx(
        1e-4 * greeks.vegas["EURUSD"].values.sum(), rel=1e-3
    )
    assert report.total("vega", "d of the EUR volatility") != 0
    assert report.total("correlation", "correlation of USD and EUR") != 0


def test_a_digital_is_refused_or_smoothed_towards_blacks_greeks():
    book = Book()
    leg = qlx.StructuredLeg(
        ql.Schedule(book.dates[2:4]),
        NOTIONAL,
        USD,
        lambda p, m: m.above(m.rate(book.indexes[0], p.start), 0.04),
        day_counter=DAY_COUNT,
    )
    trade, engine = qlx.StructuredSwap(receive=leg), qlx.LsmEngine(book.usd, paths=32_768)
    with pytest.raises(qlx.UnsupportedError, match=r"discontinuous.*smoothing"):
        qlx.adjoint_greeks(trade, engine)
    greeks = qlx.adjoint_greeks(trade, engine, smoothing=0.1)
    deviation = ql.AbcdFunction(0.05, 0.09, 0.44, 0.2).variance(0.0, 3.0, 3.0) ** 0.5

    def black(amount):
        with book.moved("USD", 3, amount):
            payoff, discount = (
                ql.CashOrNothingPayoff(ql.Option.Call, 0.05, NOTIONAL),
                book.curves["USD"].discount(book.dates[3]),
            )
            return ql.BlackCalculator(payoff, book.forwards["USD"][3] + 0.01, deviation, discount).value()

    _, values, errors = greeks.deltas["USD"]
    assert abs(values[3] - (black(1e-6) - black(-1e-6)) / 2e-6) < 4 * errors[3] < 0.12 * values[3]


def test_a_smoothed_knock_out_has_the_delta_of_repricing():
    book = Book()
    terms = {"domestic_coupon": 0.06, "foreign_coupon": 0.09, "reference_fx": 1.1, "knock_out": 1.3}
    swap = qlx.PrdcSwap(book.schedule, NOTIONAL, book.indexes[0], EUR, day_counter=DAY_COUNT, **terms)
    trade, engine = (
        qlx.CancellableSwap(swap, ql.BermudanExercise(book.dates[:-1])),
        qlx.LsmEngine(book.model, paths=16_384),
    )
    _, (delta,), (error,) = qlx.adjoint_greeks(trade, engine, smoothing=0.2).deltas["EURUSD"]
    results = []
    for amount in (0.03, -0.03):
        with quote_moved(book.spot, amount):
            results.append(engine.price(trade))
    noise = np.hypot(error, np.hypot(*(result.error_estimate for result in results)) / 0.06)
    assert abs(delta - (results[0].npv - results[1].npv) / 0.06) < 4 * noise < 0.1 * abs(delta)


def test_what_has_no_adjoint_is_refused(market):
    book = Book()
    opaque = book.swap(lambda period, m: m.apply(np.tanh, m.rate(book.indexes[0], period.start)))
    with pytest.raises(qlx.UnsupportedError, match="Python function"):
        qlx.adjoint_greeks(opaque, qlx.LsmEngine(book.model), smoothing=0.1)
    with pytest.raises(qlx.UnsupportedError, match="LIBOR market model"):
        qlx.adjoint_greeks(market.trade("S1"), qlx.LsmEngine(market.usd))
    with pytest.raises(qlx.InputError, match="LsmEngine"):
        qlx.adjoint_greeks(opaque, book.model)


def test_the_tape_differentiates_every_operation():
    x, y = claim("A", 1.0, 2.0), claim("A", 1.0, 3.0)
    shared = positive(x - y)
    amount = call("exp", shared * y) * shared**2 + call("log", x + shared) / (1 + x * y) + (x + 2 * y) ** 0.5 * shared
    claims = Claim("A", 1.0, 2.0), Claim("A", 1.0, 3.0)
    values = dict(zip(claims, np.random.default_rng(0).uniform(0.5, 2, (2, 50)), strict=True))
    tape = Tape({}, values.__getitem__)
    tape.add(amount, 1.0)
    tape.finish()
    for item in claims:
        up, down = (
            Evaluator({}, {**values, item: values[item] * np.exp(s)}.__getitem__)(amount) for s in (1e-6, -1e-6)
        )
        assert tape.claims[item] == pytest.approx((up - down) / 2e-6, rel=1e-6, abs=1e-8)
