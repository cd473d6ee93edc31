"""Quotes as frozen-weight options, and the fit of a LIBOR market model's scalings to them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.dates import evaluation_serial, to_time
from qlx.bridge.reading import from_quantlib
from qlx.bridge.trades import Trade, read_trade
from qlx.calibration.helpers import check_convention
from qlx.calibration.targets import Prices, Target
from qlx.core import checks
from qlx.core.contracts.expressions import Expression, Market
from qlx.core.dynamics.libor_market.frozen import FrozenOption, frozen_price, fx_option, rate_option
from qlx.core.dynamics.libor_market.system import LiborSystem
from qlx.core.errors import CalibrationError, InputError, UnsupportedError
from qlx.core.numerics.arrays import Array

EXACT = 1e-5  # a weight on smoothness that only settles what the quotes leave open
_USUAL_SMOOTHNESS = 0.05
_ITERATIONS, _LARGEST_MOVE, _WIDEST = 60, 0.5, 10.0


@dataclass(frozen=True)
class CapletQuote:
    """The caplet on period `number` of a model's schedule, with its volatility in an optionlet structure."""

    structure: Any
    number: int
    expiry: ql.Date
    strike: float | None

    def target(self, forward: float, annuity: float, shift: float) -> Target:
        """Out of the money. Its instrument is the period's number, the option's side and its value at the forward."""
        strike = forward if self.strike is None else self.strike
        label, side = f"caplet {self.expiry.ISO()} at {strike:.3%}", 1 if strike >= forward else -1
        volatility = from_quantlib(lambda: float(self.structure.volatility(self.expiry, strike)), f"the {label}")
        checks.positive(volatility, f"the volatility of the {label}")
        root, displacement = math.sqrt(self.structure.timeFromReference(self.expiry)), self.structure.displacement()
        normal = self.structure.volatilityType() == ql.Normal
        check_convention(volatility, normal, f"the {label}")
        if not normal and min(forward, strike) + displacement <= 0:
            raise InputError(f"the {label} has a lognormal quote but no positive rate; quote it as normal, or shift it")

        def black(volatility: float) -> float:
            if normal:
                return float(ql.bachelierBlackFormula(side, strike, forward, volatility * root, annuity))
            return float(ql.blackFormula(side, strike, forward, volatility * root, annuity, displacement))

        return Target(
            label, self.expiry, (self.number, side, side * annuity * (forward - strike)), volatility + shift, black
        )


def read_options(
    target: Target, system: LiborSystem, number: int, market: Callable[[Trade], Market]
) -> list[FrozenOption]:
    """A swaption or a cap on curve `number`."""
    trade = read_trade(target.instrument, system.curves[number].unit)
    contract, prices, options = trade.contract, market(trade), []
    for right in contract.rights:
        flows = (flow.deflated(max((right.time, *flow.observations))) for flow in contract.entered(right))
        options.append(rate_option(system, number, sum(flows, Expression()), prices, right.time))
    for flow in contract.held:
        for term, coefficient in flow.deflated(max((0.0, *flow.observations))).terms:
            if [item.function for item, _ in term.calls] != ["positive"]:
                raise UnsupportedError(f"the {target.label} is not a plain cap; leave it out")
            coupon = Expression([(term._replace(calls=()), coefficient)]) * term.calls[0][0].arguments[0]
            options.append(rate_option(system, number, coupon, prices, max((0.0, *flow.observations)), flow.time))
    return options


def read_fx_option(target: Target, system: LiborSystem, prices: Prices) -> list[FrozenOption]:
    asset: Any = target.underlying
    today, payoff = evaluation_serial(), ql.as_plain_vanilla_payoff(target.instrument.payoff())
    time = to_time(target.expiry, today)
    values = prices(asset.unit, [time], today)[0], prices(asset.currency, [time], today)[0] * payoff.strike()
    return [fx_option(system, *values, 1.0 if payoff.optionType() == ql.Option.Call else -1.0, time)]


class Basket:
    """One currency's targets with their options, as a function of the logarithms of the scalings of its live rates.

    The fit minimises the squared relative errors in volatility plus `smoothness`² times the squared differences of
    those logarithms. By default it is exact, unless quotes share an expiry or outnumber the rates.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        options: Sequence[Sequence[FrozenOption]],
        rows: slice,
        smoothness: float | None,
    ) -> None:
        self.targets, self._options, self.rows = targets, options, slice(rows.start + 1, rows.stop)
        self._count = self.rows.stop - self.rows.start
        crowded = len({t.expiry.serialNumber() for t in targets}) < len(targets) or len(targets) > self._count
        self.smoothness = (_USUAL_SMOOTHNESS if crowded else EXACT) if smoothness is None else max(smoothness, EXACT)
        self.exact = smoothness is None and not crowded
        self._penalty = self.smoothness * np.diff(np.eye(self._count), axis=0)
        self.volatilities = np.array(
            [checks.positive(t.volatility, f"the volatility of the {t.label}") for t in targets]
        )
        self._units = self.volatilities * [target.vega for target in targets]

    def prices(self, system: LiborSystem, logs: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """The prices, their errors as fractions of the volatilities, and the errors' derivatives by `logs`."""
        scales = np.ones(system.roots.shape[1])
        scales[self.rows] = np.exp(logs)
        prices, slopes = zip(*(frozen_price(system, item, scales) for item in self._options), strict=True)
        errors = (np.array(prices) - [target.price for target in self.targets]) / self._units
        return (
            np.array(prices),
            errors,
            np.array([item[:, self.rows].sum(axis=0) for item in slopes]) / self._units[:, None],
        )

    def response(self, system: LiborSystem, scalings: Array) -> Array:
        """The derivatives of the logarithms by the quotes, (rates, quotes), at a fit that gave these `scalings`."""
        slopes, stiffness = self.prices(system)[2], self._penalty.T @ self._penalty
        hessian = slopes.T @ slopes + stiffness
        if not self.exact or len(self.targets) < self._count:
            # Where the penalty has a say, the curvature of the quotes weighs in, by as much as they pull against it.
            pulls = np.linalg.lstsq(slopes.T, -stiffness @ np.log(scalings), rcond=None)[0]
            hessian += [pulls @ (self.prices(system, step)[2] - slopes) / 1e-6 for step in 1e-6 * np.eye(self._count)]
        return np.linalg.solve(hessian, slopes.T / self.volatilities)

    def fit(self, system: LiborSystem, name: str) -> Array:
        """The factors on the volatilities of `system`, by Gauss-Newton steps."""
        logs = np.zeros(self._count)
        for _ in range(_ITERATIONS):
            _, errors, slopes = self.prices(system, logs)
            residuals = np.append(errors, self._penalty @ logs)
            move = -np.linalg.lstsq(np.vstack([slopes, self._penalty]), residuals, rcond=1e-12)[0]
            logs = np.clip(logs + move / max(np.abs(move).max() / _LARGEST_MOVE, 1.0), -_WIDEST, _WIDEST)
            if np.abs(move).max() < 1e-9:
                break
        errors = np.abs(self.prices(system, logs)[1])
        if np.abs(move).max() > 1e-4 or (self.exact and errors.max() > 1e-6) or not slopes.any():
            worst = self.targets[int(errors.argmax())]
            raise CalibrationError(
                f"no scalings of the {name} volatility fit these quotes; the worst is the {worst.label} (volatility "
                f"{worst.volatility:.4%}). Check the quotes, that the volatility is not zero and the displacement not "
                "too small, or pass smoothness=0.2 for a smooth compromise"
            )
        return np.exp(logs)
