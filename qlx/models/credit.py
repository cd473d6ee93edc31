"""Credit names, with a normal or a lognormal hazard rate."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.assets import SEPARATOR
from qlx.bridge.credit import MAX_YEARS, DefaultCurve, Reference, recovery_source
from qlx.bridge.dates import checked_date, evaluation_serial, to_date, to_time
from qlx.bridge.market_data import MarketNumber, currency_code
from qlx.bridge.observing import Signal, evaluation_date_observable
from qlx.bridge.reading import Reader
from qlx.bridge.trades import read_trade
from qlx.calibration.credit import MAX_SCALE, CreditReport, SpreadFit, capped_volatility, fit_scales
from qlx.core import checks
from qlx.core.contracts.evaluation import at_forwards
from qlx.core.contracts.expressions import Expression
from qlx.core.dynamics.credit.survival import survival
from qlx.core.dynamics.credit.system import MARK, CreditSystem, Name, Risky, hazard_unit
from qlx.core.dynamics.gaussian.system import Factor, Unit
from qlx.core.errors import InputError, QlxWarning, UnsupportedError
from qlx.core.numerics.arrays import Array
from qlx.models.components import AssetComponent, Parameters, Quoted, Setting, Signed
from qlx.models.factors import MAX_REVERSION
from qlx.models.gaussian import GaussianModel
from qlx.models.parameters import Number, Parameter, PiecewiseConstant, Term

_SMALLEST_LIKELY_LOGNORMAL = 0.03


class CreditName(AssetComponent):
    """What both kinds of name share. `params()` lists the reversion, the volatility and the hazard scales."""

    _resets = 0

    def _set_terms(
        self,
        name: str,
        currency: ql.Currency,
        curve: Any,
        recovery_rate: Number,
        reversion: Term,
        volatility: Parameter,
    ) -> None:
        if not checks.instance(name, "name", str, "a string") or set(name) & {MARK, SEPARATOR, "#"}:
            raise InputError(f"name must be a string that is not empty and has none of {MARK} {SEPARATOR} #")
        self.name, self._currency = name, currency_code(currency)
        self._curve = DefaultCurve(curve, f"the {name} default curve")
        self._recovery = MarketNumber(recovery_rate, f"the {name} recovery rate", low=0.0, high=1.0)
        self._curve_changes = Signal()
        self._curve_changes.follow([self._curve.handle, evaluation_date_observable()])
        self._sample: tuple[tuple[int, int], Array] | None = None
        parameters = {
            "reversion": Parameter(
                reversion, f"the {name} reversion", low=-MAX_REVERSION, high=MAX_REVERSION, kind="reversion"
            ),
            "volatility": volatility,
            "scale": Parameter(1.0, f"the {name} hazard scale", low=0.0, high=MAX_SCALE),
        }
        super().__init__(parameters, [self._curve.handle, *self._recovery.observables])

    def volatility(self) -> PiecewiseConstant:
        """The current volatility."""
        return self._parameters["volatility"].current()

    def in_currency(self, currency: ql.Currency) -> Any:
        """An `underlying` for default swaps on this name that pay another of the model's currencies."""
        return Quoted(self, Reference(self.name, currency_code(currency), self._currency))

    def survivalProbability(self, model: GaussianModel, date: ql.Date, *, currency: ql.Currency | None = None) -> float:
        """The price in `model` of one `currency` paid on `date` if the name is alive then, over the riskless price.

        In the curve's own currency, the default, it is the curve's figure, times the effect of `calibrate`.
        """
        today, code = evaluation_serial(), self._code(model, currency)
        if (time := to_time(checked_date(date, "date"), today)) < 0:
            raise InputError(f"{date.ISO()} has passed, so it has no survival probability")
        system, times = model._freeze(today), np.array([time])
        return float(survival(system, system.name(self.name), code, times, times)[0])

    def calibrate(
        self, model: GaussianModel, swaps: Sequence[ql.CreditDefaultSwap], *, currency: ql.Currency | None = None
    ) -> CreditReport:
        """Scale the curve's hazard rate between the maturities of `swaps`, so that each is worth zero in `model`.

        The swaps carry the quotes, as par spreads or upfront amounts, and pay `currency`, by default the curve's. A
        curve that QuantLib bootstraps assumes that defaults are independent of rates; this removes that assumption.
        The curve itself is not changed, and after an error neither is the component.
        """
        today, code = evaluation_serial(), self._code(model, currency)
        listed = [checks.instance(s, "each of swaps", ql.CreditDefaultSwap) for s in checks.sequence(swaps, "swaps")]
        listed.sort(key=lambda swap: swap.protectionEndDate())
        ends = [checked_date(swap.protectionEndDate(), "the end of each of swaps") for swap in listed]
        if not ends or len({end.serialNumber() for end in ends}) < len(ends) or ends[0].serialNumber() <= today:
            raise InputError("swaps must be one or more default swaps with different maturities, all in the future")
        trades = [read_trade(swap, model._currency, Reference(self.name, code, self._currency)) for swap in listed]
        rows, cash, annuities = [], np.zeros(len(listed)), np.zeros(len(listed))
        for number, (swap, trade) in enumerate(zip(listed, trades, strict=True)):
            market, side = model._market(trade), 1.0 if swap.side() == ql.Protection.Buyer else -1.0
            for flow in trade.contract.held:
                if not (risky := Risky.of(flow.unit)):
                    cash[number] += side * at_forwards(flow.deflated(0.0), market)
                    continue
                value = side * at_forwards(flow.amount, market) * model._prices(code, risky.times(flow.time), today)[0]
                rows.append((number, value, *risky.times(flow.time)))
            coupons = [ql.as_coupon(flow) for flow in swap.coupons() if not flow.hasOccurred()]
            prices = model._prices(Risky(self.name, code).unit, [to_time(c.date(), today) for c in coupons], today)
            annuities[number] = np.dot(prices, [coupon.nominal() * coupon.accrualPeriod() for coupon in coupons])
        owners, values, paid, tested = np.array(rows).T

        def scaled(scales: Array) -> Parameters:
            term = PiecewiseConstant(ends[:-1], scales.tolist())
            return {**self._parameters, "scale": self._parameters["scale"].replaced(term)}

        def in_model(scales: Array) -> Array:
            system = model._dynamics(today, {self: scaled(scales)})
            return survival(system, system.name(self.name), code, paid, tested)

        scales, before, after, rounds = fit_scales(
            lambda chances: (np.bincount(owners.astype(np.intp), values * chances) + cash) / annuities,
            in_model,
            lambda scales: np.exp(-self._frozen(today, scaled(scales)).cumulative(tested)),
            [f"the {self.name} default swap to {end.ISO()}" for end in ends],
        )
        self._set_parameters(scaled(scales))
        fits = map(SpreadFit, [end.to_date() for end in ends], scales.tolist(), before.tolist(), after.tolist())
        return CreditReport(self.name, tuple(fits), rounds)

    def _code(self, model: Any, currency: ql.Currency | None) -> str:
        """The code of `currency`, once `model` is seen to hold both it and this name."""
        checks.instance(model, "model", GaussianModel, "the CrossAssetModel that holds this name")._underlying(self)
        code = self._currency if currency is None else currency_code(currency)
        model._prices(code, [], evaluation_serial())
        return code

    def _frozen(self, today: int, parameters: Parameters) -> Name:
        if self._sample is None or self._sample[0] != (today, self._curve_changes.count):
            sample = np.array(self._curve.sampled(today))
            self._sample = (today, self._curve_changes.count), sample
        (nodes, hazards), scale = self._sample[1], parameters["scale"].steps(today)
        times = np.union1d(nodes, np.clip(scale.times, 0.0, nodes[-1]))
        scaled = np.cumsum([0.0, *(np.diff(np.interp(times, nodes, hazards)) * scale(times[:-1]))])
        random = any(parameters["volatility"].values())
        return Name(self.name, self._currency, tuple(times.tolist()), tuple(scaled.tolist()), random, self._resets)

    def _wrap(self, dynamics: Any, model: GaussianModel, today: int, parameters: Parameters) -> CreditSystem:
        return CreditSystem.around(dynamics, names=(self._frozen(today, parameters),))

    def _drivers(self, today: int, parameters: Parameters) -> Sequence[Factor]:
        return [Factor(self.name, parameters["volatility"].steps(today), parameters["reversion"].steps(today))]

    def _asset_units(self, rate_factors: Signed) -> Sequence[Unit]:
        return [Unit(hazard_unit(self.name), self._currency, factors=(*rate_factors, (self.name, 1.0)))]

    def _supplies(self, source: str) -> bool:
        return source.startswith(self.name + MARK)

    def _asset_prices(self, source: str, times: Sequence[float], setting: Setting) -> Sequence[float]:
        if source == recovery_source(self.name):
            return [self._recovery.value()] * len(times)
        risky, model, today = Risky.of(source) or Risky(self.name, self._currency), setting.model, setting.today
        if not len(times):
            return []
        paid, tested = np.array([risky.times(time) for time in times]).T
        prices = np.array(model._prices(risky.currency, paid.tolist(), today))
        system, spot = model._freeze(today), model._prices(self._currency, [0.0], today)[0]
        return (prices / spot * survival(system, system.name(self.name), risky.currency, paid, tested)).tolist()

    def _asset(self) -> Reference:
        return Reference(self.name, self._currency, self._currency)

    def _level(self, date: ql.Date, reader: Reader, history: Any, *, divisor: bool = False) -> Expression:
        raise UnsupportedError(f"{self.name} is a credit name and has no price; use it in a ql.CreditDefaultSwap")

    def _fit(self, quotes: Any, model: GaussianModel, trial: Any, remedy: Any) -> Any:
        raise InputError(f"{self.name} is fitted to default swaps by its own calibrate(model, swaps), after the others")


class HullWhiteCredit(CreditName):
    """A name with the normal hazard rate h = theta(t) + x,  dx = -reversion x dt + volatility(t) dW.

    Theta is such that one `currency` paid at T if the name is alive is worth the riskless bond times the survival
    probability of `curve`, at any correlation. `volatility` is in the units of h: 0.005 is 50 bp. With none, the
    hazard rate is the curve's. The rate can turn negative; see `limit_volatility`. `params()` lists the
    reversions, the volatilities, and the scales that `calibrate` puts on the curve's hazard rates.
    """

    def __init__(
        self,
        name: str,
        currency: ql.Currency,
        curve: ql.DefaultProbabilityTermStructureHandle,
        *,
        recovery_rate: Number,
        reversion: Term = 0.0,
        volatility: Term = 0.0,
    ) -> None:
        label = f"the {name} volatility (normal, as a decimal: 0.005 is 50 bp)"
        # A name that is given no volatility may need to keep none, so a risk report does not bump it.
        kind = None if isinstance(volatility, int | float) and not volatility else "volatility"
        parameter = Parameter(volatility, label, low=0.0, high=0.2, kind=kind)
        self._set_terms(name, currency, curve, recovery_rate, reversion, parameter)

    def limit_volatility(self, model: GaussianModel, probability: float, until: ql.Date) -> PiecewiseConstant:
        """Lower the volatility, quarter by quarter, so that P(h < 0) stays within `probability` up to `until`.

        The probability is risk-neutral in `model`. The volatility never rises, and is left alone after `until`. The
        curve is still fitted. Returns the new volatility, which replaces any quote.
        """
        today, given = evaluation_serial(), self._parameters["volatility"]
        self._code(model, None)
        probability = checks.number(probability, "probability", low=1e-12, high=0.5)
        last = checked_date(until, "until").serialNumber() - today
        if not 0 < last <= 365 * MAX_YEARS:
            raise InputError(f"until must be after the evaluation date, and within {MAX_YEARS} years of it")
        changes = [date.serialNumber() - today for date in given.dates]
        days = sorted({last, *range(91, last, 91), *(day for day in changes if 0 < day < last)})
        system = model._freeze(today)
        values = capped_volatility(system.gaussian, system.name(self.name), days, probability)
        later = [day for day in changes if day > last]
        values += given.steps(today)(np.array([last, *later]) / 365).tolist()
        term = PiecewiseConstant([to_date(day / 365, today) for day in (*days, *later)], values)
        self._set_parameters({**self._parameters, "volatility": given.replaced(term)})
        return term


class BlackKarasinskiCredit(CreditName):
    """A name with the lognormal hazard rate h = exp(theta(t) + x),  dx = -reversion x dt + volatility(t) dW.

    Theta fits `curve` as in `HullWhiteCredit`, on a lattice. `volatility` is relative: 0.5 is 50%. The hazard rate
    takes up the current x `steps_per_year` times a year, on the lattice and on simulated paths alike. `params()` is
    in the same order.
    """

    def __init__(
        self,
        name: str,
        currency: ql.Currency,
        curve: ql.DefaultProbabilityTermStructureHandle,
        *,
        recovery_rate: Number,
        reversion: Term,
        volatility: Term,
        steps_per_year: int = 12,
    ) -> None:
        self._resets = checks.integer(steps_per_year, "steps_per_year", low=1, high=52)
        label = f"the {name} volatility (lognormal, as a decimal: 0.5 is 50%)"
        self._set_terms(
            name,
            currency,
            curve,
            recovery_rate,
            reversion,
            Parameter(volatility, label, low=0.0, high=3.0, kind="volatility"),
        )

    def _set_parameters(self, parameters: Parameters) -> None:
        if 0 < (largest := parameters["volatility"].largest_known()) < _SMALLEST_LIKELY_LOGNORMAL:
            message = (
                f"{self.name} has a lognormal hazard rate, but its volatility of {largest:.3g} looks like a normal one"
            )
            warnings.warn(message, QlxWarning, stacklevel=2)
        super()._set_parameters(parameters)
