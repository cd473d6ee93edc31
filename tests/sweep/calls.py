"""One valid call of each public name and method, on a small illustrative market."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any
from unittest.mock import Mock

import numpy as np
import QuantLib as ql

import qlx
from tests.credit import default_swap, flat_hazard
from tests.hybrids import CALL, LAG, european, note, price_index
from tests.reference import CALENDAR, DAY_COUNT, EUR, TODAY, USD, Market, bermudan, date, flat, index, schedule

END, YEAR, ONE, TWO = 2028, ql.Period("1Y"), date(2026), date(2027)
# Users catch these or are given them, and build none.
NOT_CALLED = {
    *("CalibrationError", "InputError", "MissingFixingError", "QlxError", "QlxWarning", "UnsupportedError"),
    *("AdjointGreeks", "CalibrationReport", "CouponPeriod", "Exposure", "HistoricalReport", "History", "Observables"),
    *("PathState", "Result", "RiskReport", "SimulatedPaths", "TermPremiumReport"),
}


@dataclass
class Call:
    """`function(**arguments)`, whose result `use` then puts to work. `method` is what a wrapper passes them on to."""

    function: Any
    arguments: dict = field(default_factory=dict)
    use: Any = None
    method: Any = None


def call(function, use=None, /, **arguments):
    return Call(function, arguments, use)


class World(Market):
    """The reference market with an asset of each kind, two credit names, and every family of models."""

    def __init__(self):
        super().__init__()
        self.periods, self.exercise, self.ibor = schedule(END), bermudan(END), index(USD, self.usd_curve)
        self.cpi = price_index(currency=USD, seasonal=False)
        self.factors = qlx.MultiFactorHullWhite(
            USD, self.usd_curve, reversions=[0.03, 0.5], volatilities=[0.01, 0.005], correlation=-0.5
        )
        self.share = qlx.EquityBlackScholes("ACME", USD, 100.0, volatility=0.2)
        self.gas = qlx.CommodityBlackScholes("Gas", USD, 80.0, {date(2030): 78.0}, volatility=0.3)
        inflation = qlx.InflationBlackScholes(self.cpi, volatility=0.01)
        self.hybrid = qlx.CrossAssetModel([self.usd, self.eur, self.fx, self.share, self.gas, inflation])
        self.name = qlx.HullWhiteCredit("Bank", USD, flat_hazard(0.02), recovery_rate=0.4)
        self.jumps = qlx.FxJumps(EUR, {self.name: -0.1})
        self.credit = qlx.CrossAssetModel([self.usd, self.eur, self.fx, self.name, self.jumps])
        self.real = qlx.RealWorldModel(self.usd)
        self.caplets = ql.ConstantOptionletVolatility(TODAY, CALENDAR, ql.Unadjusted, 0.009, DAY_COUNT, ql.Normal)
        self.swaptions = ql.ConstantSwaptionVolatility(TODAY, CALENDAR, ql.Unadjusted, 0.009, DAY_COUNT, ql.Normal)
        self.markov = qlx.MarkovFunctional(self.ibor, self.periods, self.caplets)
        self.terminal = qlx.MarkovFunctional(self.ibor, self.periods, self.caplets, measure="terminal")
        self.libor, self.euribor = (
            qlx.LiborMarketModel(ibor, self.periods, volatility=0.2, correlation_decay=0.1)
            for ibor in (self.ibor, index(EUR, self.eur_curve))
        )
        self.libors = qlx.CrossCurrencyLmm(self.libor, self.euribor, self.fx, correlations={})
        self.plain = self.swap(end=END)
        self.bermudan = qlx.SwapOption(self.plain, self.exercise)
        self.helpers = self.usd.coterminal_basket(self.bermudan, 0.009)
        self.engine, self.exact = qlx.RollbackEngine(self.usd, accuracy=0.5), qlx.AnalyticEngine(self.hybrid)
        self.ax = Mock(**{"plot.return_value": [Mock()]})  # real axes would take most of the time
        names = "usd", "fx", "gas", "name", "jumps", "factors", "credit", "real", "markov", "libor", "libors", "exact"
        self.others = {name: getattr(self, name) for name in names}
        models = self.hybrid, self.credit, self.factors, self.real, self.markov, self.terminal, self.libors
        self._parameters = {part: part._parameters for model in models for part in model._parts()}

    def reset(self):
        """Undo whatever set a model's parameters, and say whether anything did."""
        changed = [part for part, original in self._parameters.items() if part._parameters != original]
        for part in changed:
            part._set_parameters(self._parameters[part])
        return bool(changed)

    def valued(self, instrument, engine=None):
        instrument.setPricingEngine(engine or self.exact)
        return instrument.NPV()

    def paid(self, leg):
        return self.valued(qlx.StructuredSwap(receive=leg))

    def rolled(self, model):
        return qlx.RollbackEngine(model, accuracy=0.5).price(self.bermudan).npv

    def simulated(self, model):
        return qlx.LsmEngine(model, paths=64, training_paths=64, threads=1).price(self.plain).npv

    def option_on(self, asset, *others):
        model = qlx.CrossAssetModel([self.usd, *others, asset])
        return qlx.AnalyticEngine(model).price(qlx.QuantoOption(CALL, asset, 1.0, TWO, USD)).npv

    def in_payoff(self, method, **arguments):
        """A call that is valid only within a payoff, which gives it the `Observables` first."""

        def run(**given):
            return self.exact.price(note(USD, lambda market: method(market, **given), TWO)).npv

        return Call(run, arguments, method=method)


def instruments(w):
    leg = {"schedule": w.periods, "notional": [1.0, 1.0], "currency": USD, "day_counter": DAY_COUNT, "payment_lag": 1}
    option = {"option_type": CALL, "asset": w.gas, "strike": 80.0, "expiry": ONE}
    coupons = qlx.StructuredLeg(**leg, payoff=lambda period, market: market.rate(w.ibor, period.start))
    floating, rolled = list(w.plain.floatingLeg()), partial(w.valued, engine=w.engine)
    terms = {"swap": w.plain, "exercise": w.exercise, "notice": ql.Period("2D"), "calendar": CALENDAR}
    terms |= {"fee": [1.0, 2.0], "fee_currency": USD}
    bond = ql.FixedRateBond(0, 100.0, w.periods, [0.03], DAY_COUNT)
    calls = [ql.Callability(ql.BondPrice(100.0, ql.BondPrice.Clean), ql.Callability.Call, TWO)]
    callable_bond = qlx.CallableBond(bond, calls)
    callable_bond.setPricingEngine(w.engine)
    dates, past = [ql.Date(1, 11, 2024), date(2030)], {date(2024): 1.0}
    curve = ql.YoYInflationCurve(TODAY, dates, [0.02, 0.02], ql.Monthly, DAY_COUNT)
    yoy = ql.YoYInflationIndex(w.cpi, ql.YoYInflationTermStructureHandle(curve))
    yoy_leg = list(ql.yoyInflationLeg(w.periods, CALENDAR, yoy, LAG, ql.CPI.Flat, [1.0], DAY_COUNT))
    lsm = qlx.LsmEngine(w.usd, paths=64, threads=1)
    linked = {"reference_level": 80.0, "floor": 0.0, "cap": 0.1, "fixing_days": 1, "deliveries": [TWO, date(END)]}
    ranged = {"underlying": w.ibor, "rate": 0.05, "lower": 0.01, "upper": 0.05, "every": YEAR}
    prdc = {"domestic_coupon": 0.1, "foreign_coupon": 0.15, "reference_fx": 1.1, "day_counter": DAY_COUNT, "cap": 0.2}
    prdc |= {"schedule": w.periods, "notional": 1.0, "funding_index": w.ibor, "foreign_currency": EUR}
    cpi = {"index": w.cpi, "strike": 0.02, "start": TODAY, "maturity": TWO, "observation_lag": LAG}
    return [
        call(qlx.AssetLinkedLeg, w.paid, **leg, **linked, asset=w.gas, fixings=past),
        call(qlx.CPICapFloor, w.valued, option_type=CALL, **cpi, day_counter=DAY_COUNT, base_cpi=120.0),
        call(qlx.CallableBond, rolled, bond=bond, callability=calls, notice=ql.Period("2D"), currency=USD),
        call(callable_bond.OAS, clean_price=99.0),
        call(callable_bond.cleanPriceOAS, oas=0.01),
        call(callable_bond.setPricingEngine, engine=w.engine),
        call(qlx.CancellableSwap, rolled, **terms),
        call(qlx.CommodityForward, w.valued, asset=w.gas, price=80.0, delivery=ONE),
        call(qlx.CommodityFutures, w.valued, asset=w.gas, price=80.0, delivery=ONE),
        call(qlx.CommodityOption, w.valued, **option, delivery=TWO),
        call(qlx.CompositeOption, w.valued, **option, currency=EUR),
        call(qlx.DigitalCapFloor, w.valued, option_type=CALL, leg=floating, strike=0.03),
        call(qlx.PrdcSwap, w.valued, **prdc, fx_fixings=past, funding_schedule=w.periods),
        call(qlx.QuantoOption, w.valued, **option, currency=EUR),
        call(qlx.RangeAccrualLeg, w.paid, **leg | {"schedule": ql.Schedule([ONE, ONE + 2, ONE + 4])}, **ranged),
        call(qlx.StructuredLeg, w.paid, **leg, payoff=lambda *_: 0.03, fixings={"EURUSD": past}),
        call(qlx.StructuredSwap, w.valued, pay=floating, receive=coupons),
        call(qlx.SwapOption, rolled, **terms, inside_period="stub"),
        call(
            qlx.TargetRedemptionSwap,
            partial(w.valued, engine=lsm),
            swap=qlx.StructuredSwap(receive=coupons),
            target=0.05,
        ),
        call(qlx.YoYCapFloor, w.valued, option_type=CALL, leg=yoy_leg, strike=0.02),
        call(qlx.ZeroBondOption, w.valued, option_type=CALL, currency=USD, strike=0.97, expiry=ONE, maturity=TWO),
    ]


def payoffs(w):
    market = qlx.Observables

    def regressed(**given):
        engine = qlx.LsmEngine(w.usd, paths=64, training_paths=64, regressors=lambda s: [s.relative_price(**given)])
        return engine.price(w.bermudan).npv

    def observed(market, date, delivery):
        def payoff(real):
            return w.gas.observe(real if market is qlx.Observables else market, date, delivery=delivery)

        return w.exact.price(note(USD, payoff, TWO)).npv

    return [
        *(w.in_payoff(method, first=0.1, second=0.2) for method in (market.above, market.maximum, market.minimum)),
        *(w.in_payoff(method, value=0.1) for method in (market.exp, market.log)),
        Call(
            lambda function: w.engine.price(note(USD, lambda m: m.apply(function, 0.1), TWO)).npv,
            {"function": np.sqrt},
            method=market.apply,
        ),
        w.in_payoff(market.asset, name="ACME", currency=USD, date=ONE),
        w.in_payoff(market.clip, value=0.1, floor=0.0, cap=0.2),
        w.in_payoff(market.fx, foreign=EUR, domestic=USD, date=ONE),
        w.in_payoff(market.rate, index=w.ibor, date=ONE),
        w.in_payoff(market.where, condition=1.0, if_true=0.1, if_false=0.2),
        w.in_payoff(market.zerobond, currency=USD, date=ONE, maturity=TWO),
        Call(observed, {"market": market, "date": ONE, "delivery": TWO}, method=w.gas.observe),
        Call(regressed, {"unit": "USD", "currency": "USD", "years": 1.0}, method=qlx.PathState.relative_price),
    ]


def gaussian_models(w):
    rates, quote = {"currency": USD, "curve": w.usd_curve}, ql.makeQuoteHandle(0.01)
    spread = {"spread_reversions": [0.1, 1.0], "spread_volatilities": [0.01, 0.01], "spread_correlation": 0.1}
    matrix, options = [[1.0, 0.5], [0.5, 1.0]], [qlx.OptionQuote(ONE, 0.1)]
    surface = {
        "benchmarks": [YEAR, ql.Period("5Y")],
        "benchmark_correlation": matrix,
        "smoothness": 0.01,
        "dates": [ONE],
    }
    basket = {"index": w.ibor, "fixed_tenor": YEAR, "fixed_day_counter": DAY_COUNT}
    state = {"reference": ONE, "y": 0.5, "yts": w.eur_curve}

    def stepped(term):
        return w.rolled(qlx.LinearGaussMarkov(**rates, reversion=0.0, volatility=term))

    def fitted(option):
        return w.hybrid.calibrate({w.gas: [option]})

    def exposed(model):
        return qlx.simulate_paths(model, [ONE], paths=64).numeraire

    return [
        call(qlx.PiecewiseConstant, stepped, dates=[ONE, TWO], values=[0.01, 0.02, 0.01]),
        call(qlx.PiecewiseConstant, dates=[ONE], values=[matrix, np.eye(2)]),
        call(qlx.LinearGaussMarkov, w.rolled, **rates, reversion=0.03, volatility=quote),
        call(qlx.LinearGaussMarkov, w.rolled, **rates, H={TODAY: 0.0, TWO: 2.0}, alpha=0.01),
        call(
            qlx.MultiFactorHullWhite,
            w.simulated,
            **rates,
            reversions=[0.0, 0.5],
            volatilities=[0.01, 0.01],
            correlation=matrix,
        ),
        call(
            qlx.FxBlackScholes,
            lambda fx: w.option_on(fx, w.eur),
            foreign=EUR,
            domestic=USD,
            spot=1.1,
            volatility=0.1,
            settlement_days=2,
            calendar=CALENDAR,
        ),
        call(
            qlx.EquityBlackScholes,
            w.option_on,
            name="A",
            currency=USD,
            spot=9.0,
            dividend_curve=flat(0.01),
            volatility=0.2,
            dividends=[(ONE, 1.0)],
        ),
        call(
            qlx.CommodityBlackScholes,
            w.option_on,
            name="A",
            currency=USD,
            spot=9.0,
            futures={ONE: 9.0, TWO: 9.0},
            volatility=0.2,
            **spread,
        ),
        call(qlx.InflationBlackScholes, w.option_on, index=w.cpi, volatility=0.01, derived=[price_index("Core", USD)]),
        call(qlx.CrossAssetModel, w.rolled, components=[w.usd, w.eur, w.fx], correlations={(w.usd, w.fx): 0.1}),
        call(qlx.RealWorldModel, exposed, model=w.usd, market_prices_of_risk={w.usd: -0.1}),
        call(qlx.OptionQuote, fitted, expiry=YEAR, volatility=0.3, strike=80.0, delivery=TWO),
        call(
            w.usd.coterminal_basket,
            lambda basket: [h.marketValue() for h in basket],
            instrument=w.bermudan,
            volatility=w.swaptions,
            **basket,
        ),
        call(w.usd.calibrate, helpers=w.helpers, index=w.ibor),
        call(w.factors.calibrate, helpers=w.helpers, **surface),
        call(w.model.calibrate, quotes={w.fx: options}, options={w.fx: {"floor": 0.0}}),
        call(qlx.CrossAssetModel([w.factors]).calibrate, quotes={w.factors: w.helpers}, options={w.factors: surface}),
        call(w.model.forward, underlying=w.fx, date=ONE),
        call(w.model.zerobond, maturity=TWO, reference=1.0, state=[0.0, 0.0, 0.1], currency=EUR),
        call(w.usd.zerobond, maturity=2.0, **state),
        call(w.usd.numeraire, **state),
        call(w.factors.benchmark, tenor=YEAR),
        call(w.factors.setParams, values=[0.03, 0.5, 0.01, 0.005, -0.5]),
        call(w.gas.futures_price, delivery=ONE),
        call(w.real.market_price_of_risk, key=w.usd),
    ]


def other_models(w):
    rates = {"index": w.ibor, "schedule": w.periods, "discount_curve": w.usd_curve}
    smile = {"expiry": ql.Period("3Y"), "atm": 0.1, "risk_reversals": {0.25: 0.005}, "butterflies": {0.25: 0.002}}
    pair = {"foreign": EUR, "domestic": USD, "spot": 1.1}
    fx, options = qlx.FxMarkovFunctional(**pair, volatility=0.1, form="exponential"), [qlx.OptionQuote(ONE, 0.1)]

    def crossed(fx):
        return w.rolled(qlx.CrossCurrencyMarkovFunctional(w.markov, w.eur_curve, fx))

    def smiled(quote):
        return crossed(qlx.FxMarkovFunctional(**pair, volatility=[quote], form="exponential"))

    return [
        call(qlx.MarkovFunctional, w.rolled, **rates, optionlet_volatility=w.caplets),
        call(
            qlx.MarkovFunctional.coterminal,
            w.rolled,
            **rates,
            swaption_volatility=w.swaptions,
            fixed_day_counter=DAY_COUNT,
        ),
        call(qlx.FxMarkovFunctional, crossed, **pair, volatility=0.1, form="exponential"),
        call(qlx.DeltaSmileQuote, smiled, **smile),
        call(
            qlx.CrossCurrencyMarkovFunctional,
            w.rolled,
            domestic=w.markov,
            foreign=w.eur_curve,
            fx=fx,
            correlations={(w.markov, fx): 0.1},
        ),
        call(
            qlx.EquityMarkovFunctional, w.rolled, name="A", rates=w.markov, spot=9.0, volatility=0.2, form="exponential"
        ),
        call(w.markov.calibration_report),
        call(w.terminal.numeraire, reference=ONE, y=0.5, yts=w.eur_curve),
        call(qlx.LiborMarketModel, w.simulated, **rates, volatility=0.2, correlation_decay=0.1, scaling=[1.0, 1.0]),
        call(
            qlx.CrossCurrencyLmm,
            w.simulated,
            domestic=w.libor,
            foreign=w.euribor,
            fx=w.fx,
            correlations={(w.libor, w.fx): 0.1},
        ),
        call(w.libor.calibrate, quotes=w.caplets, strike=0.03, smoothness=0.1),
        call(w.libors.calibrate, quotes={w.fx: options}, paths=0),
    ]


def engines(w):
    def priced(engine):
        return engine.price(w.bermudan).npv

    def european_price(engine):
        return engine.price(qlx.SwapOption(w.plain, ql.EuropeanExercise(ONE))).npv

    few = {"paths": 64, "threads": 1}
    lsm = qlx.LsmEngine(w.usd, **few, training_paths=64)
    paths, process = qlx.simulate_paths(w.usd, [ONE], **few), w.usd.stateProcess()
    step, asset = (
        {"t0": 1.0, "x0": [0.0], "dt": 1.0},
        {"model": w.model, "underlying": w.fx, "date": ONE, "end": ONE + 9},
    )
    return [
        call(qlx.AnalyticEngine, lambda engine: engine.price(european(1.1, ONE)).npv, model=w.model, underlying=w.fx),
        call(qlx.FdEngine, priced, model=w.usd, accuracy=0.5),
        call(qlx.HaganScheme, lambda scheme: priced(qlx.RollbackEngine(w.usd, scheme=scheme))),
        call(qlx.LsmEngine, priced, model=w.usd, **few, training_paths=64, tolerance=1e5, degree=2),
        call(qlx.RollbackEngine, priced, model=w.usd),
        call(qlx.SchragerPelsserEngine, european_price, model=w.usd),
        call(w.engine.price, instrument=w.bermudan),
        call(qlx.AnalyticEngine(w.model, underlying=w.fx).price, instrument=european(1.1, ONE)),
        call(qlx.AnalyticEngine(w.credit, underlying=w.name).price, instrument=default_swap(2)),
        call(w.engine.freeze, lambda job: job.price(), instrument=w.bermudan),
        call(w.engine.plot_convergence, instrument=w.bermudan, ax=w.ax),
        call(w.engine.plot_exercise_boundary, instrument=w.bermudan, ax=w.ax),
        call(lsm.plot_convergence, instrument=w.bermudan, ax=w.ax),
        call(w.engine.price(w.bermudan).plot, ax=w.ax),
        call(w.usd.calibrate(w.helpers).plot, ax=w.ax),
        call(qlx.simulate_paths, model=w.model, dates=[ONE, TWO], tenors=[YEAR], **few),
        call(paths.estimate, values=[1.0] * 64),
        call(qlx.StateProcess, model=w.usd),
        *(call(method, t=1.0, x=[0.0]) for method in (process.drift, process.diffusion)),
        *(call(method, **step) for method in (process.expectation, process.covariance, process.stdDeviation)),
        call(process.evolve, **step, dw=[0.5]),
        call(
            qlx.ImpliedYieldCurve,
            lambda curve: curve.discount(ONE + 5),
            model=w.usd,
            date=ONE,
            currency=USD,
            forecast_curve=w.eur_curve,
            end=ONE + 9,
        ),
        call(qlx.ImpliedForwardCurve, lambda curve: curve.spot(), **asset),
        call(qlx.ImpliedForwardCurve(**asset).forward, date=ONE + 5),
        call(qlx.ImpliedBlackVolatility, lambda curve: curve.blackVol(curve.maxDate(), 1.0), **asset),
        call(qlx.install, lambda _: qlx.uninstall()),
        call(qlx.uninstall),
    ]


def credit_and_risk(w):
    name = {"name": "A", "currency": USD, "curve": flat_hazard(0.02), "recovery_rate": 0.4, "reversion": 0.1}
    few, pair = {"dates": [ONE, TWO], "paths": 64, "threads": 1}, (flat_hazard(0.02), 0.4)
    swap, rate = default_swap(2), ql.SimpleQuote(0.03)
    exposure = qlx.simulate_exposure(w.usd, [w.plain], **few, counterparty=pair, own=pair)
    report = qlx.risk_report(w.bermudan, w.engine, measures=["vega"])
    row, lsm = report.sensitivities[0], qlx.LsmEngine(w.libor, paths=64, threads=1)

    def protected(name):
        return qlx.AnalyticEngine(qlx.CrossAssetModel([w.usd, name]), underlying=name).price(swap).npv

    def jumped(jumps):
        return w.name.survivalProbability(qlx.CrossAssetModel([w.usd, w.eur, w.fx, w.name, jumps]), ONE, currency=EUR)

    def margined(terms):
        return qlx.simulate_exposure(w.usd, [w.plain], **few, collateral=terms)

    return [
        call(qlx.HullWhiteCredit, protected, **name, volatility=0.003),
        call(qlx.BlackKarasinskiCredit, protected, **name, volatility=0.5, steps_per_year=1),
        call(qlx.FxJumps, jumped, currency=EUR, sizes={w.name: -0.1}),
        call(w.name.calibrate, model=w.credit, swaps=[swap], currency=USD),
        call(w.name.in_currency, currency=EUR),
        call(w.name.limit_volatility, model=w.credit, probability=0.01, until=ONE),
        call(w.name.survivalProbability, model=w.credit, date=ONE, currency=EUR),
        call(w.jumps.calibrate, model=w.credit, curves={w.name: flat_hazard(0.015)}, dates=[ONE, TWO]),
        call(w.jumps.size, name=w.name),
        call(qlx.simulate_defaults, lambda paths: paths.integrated_hazards, model=w.credit, **few),
        call(qlx.simulate_exposure, model=w.usd, trades=[w.plain], **few, counterparty=pair, training_paths=1024),
        call(qlx.Collateral, margined, own_threshold=1.0),
        call(qlx.NettingSet, lambda trades: qlx.simulate_exposure(w.usd, trades, **few), trades=[w.plain]),
        call(exposure.error_estimate, name="cva"),
        call(exposure.potential_future_exposure),
        call(exposure.plot, ax=w.ax),
        call(qlx.risk_report, instrument=w.bermudan, engine=w.engine, curves={"USD": [rate]}, measures=["delta"]),
        *(call(method, measure=row.measure, factor=row.factor) for method in (report.buckets, report.total)),
        call(qlx.adjoint_greeks, instrument=w.plain, engine=lsm, smoothing=0.1),
    ]


def histories(w):
    dates, tenors = [TODAY - day for day in range(40)], [1.0, 5.0]
    moves = 1e-3 * np.random.default_rng(1).standard_normal((40, 1)).cumsum(axis=0)
    rates, prices = 0.03 + moves * [0.5, 0.5], np.exp(moves * [5, 5])
    curves = {"dates": dates, "tenors": tenors}
    history = qlx.History.zero_rates(rates, **curves)

    def estimated(history):
        return qlx.calibrate_to_history(w.model, {w.fx: history})

    return [
        call(qlx.History.prices, estimated, values=prices[:, 0], dates=dates),
        call(qlx.History.zero_rates, values=rates, **curves),
        call(qlx.History.futures_prices, values=prices, **curves),
        call(qlx.History.survival_probabilities, values=np.exp(-rates * tenors), **curves),
        call(
            qlx.calibrate_to_history,
            model=w.usd,
            histories={w.usd: history},
            benchmarks={w.usd: [YEAR]},
            implied={w.usd: w.helpers},
        ),
        call(w.real.calibrate, histories={w.usd: {0.0: 0.03, 5.0: 0.035}}),
        call(w.real.calibrate, histories={w.usd: history}, tenors=[3.0]),
    ]


def calls():
    """Each call, with the world that it is made in."""
    world = World()
    for group in (instruments, payoffs, gaussian_models, other_models, engines, credit_and_risk, histories):
        for item in group(world):
            world.reset()
            yield world, item
