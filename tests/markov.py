"""Smiles and Markov-functional models on the reference market, for tests and benchmarks. All data is illustrative."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import QuantLib as ql

import qlx
from tests.reference import CALENDAR, DAY_COUNT, EUR, JPY, TODAY, USD, bermudan, flat, index, schedule


def years(date):
    return DAY_COUNT.yearFraction(TODAY, date)


def flat_caplets(volatility=0.01, kind=ql.Normal, shift=0.0):
    volatility = ql.QuoteHandle(volatility) if isinstance(volatility, ql.Quote) else volatility
    surface = ql.ConstantOptionletVolatility(0, CALENDAR, ql.Unadjusted, volatility, DAY_COUNT, kind, shift)
    return ql.OptionletVolatilityStructureHandle(surface)


def sabr_sections(ibor, periods, *, shift=0.06, level=0.008, nu=0.25, rho=-0.1):
    """Shifted SABR caplet smiles with a normal volatility near `level`, flatter at later expiries."""
    sections = []
    for start in list(periods)[:-1]:
        forward, time = ibor.fixing(start), years(start)
        parameters = [level / math.sqrt(forward + shift), 0.5, nu / (1 + time / 5), rho]
        sections.append(ql.SabrSmileSection(time, forward, parameters, shift))
    return sections


def section_of(time, forward, deviation, price):
    """The normal smile of the out-of-the-money prices `price(side, strike)`."""
    strikes, deviations = (forward + deviation * np.linspace(-4.2, 4.2, 15)).tolist(), []
    for strike in strikes:
        side = ql.Option.Call if strike > forward else ql.Option.Put
        deviations.append(ql.bachelierBlackFormulaImpliedVol(side, strike, forward, 1.0, price(side, strike)))
    return ql.SplineCubicInterpolatedSmileSection(
        time, strikes, deviations, forward, ql.SplineCubic(), DAY_COUNT, ql.Normal
    )


def hull_white_sections(curve, reversion, volatility, periods, *, coterminal=False):
    """The smiles of QuantLib's Hull-White model: of each period's caplet, or of its swaption to the last date."""
    model, dates, sections = ql.HullWhite(curve, reversion, volatility), list(periods), []
    for number, start in enumerate(dates[:-1]):
        times = np.array([years(date) for date in (dates[number:] if coterminal else dates[number : number + 2])])
        discounts, accruals = np.array([curve.discount(time) for time in times]), np.diff(times)
        annuity = accruals @ discounts[1:]

        def price(side, strike, times=times, accruals=accruals, annuity=annuity):
            """Jamshidian's decomposition."""
            coupons = strike * accruals + (times[1:] == times[-1])

            def bonds(rate):
                return np.array([model.discountBond(times[0], time, rate) for time in times[1:]])

            critical = ql.Brent().solve(lambda rate: coupons @ bonds(rate) - 1, 1e-13, strike, 0.01)
            options = zip(bonds(critical), times[1:], strict=True)
            return coupons @ [model.discountBondOption(-side, k, times[0], time) for k, time in options] / annuity

        spread = volatility * math.sqrt(-math.expm1(-2 * reversion * years(start)) / (2 * reversion))
        sections.append(section_of(times[0], (discounts[0] - discounts[-1]) / annuity, spread, price))
    return sections


def gaussian_twin(currency, curve, reversion, volatility, end=2035, **options):
    """The Markov-functional model with the caplet smiles and the reversion of a Hull-White model."""
    periods = schedule(end)
    smiles = hull_white_sections(curve, reversion, volatility, periods)
    return qlx.MarkovFunctional(index(currency, curve), periods, smiles, reversion=reversion, **options)


def implied_fx_curve(model, fx, spot, foreign_curve, curve, periods):
    """The Black volatilities of a Gaussian model, which has no smile, on each date of `periods`."""
    engine, dates, volatilities = qlx.AnalyticEngine(model, underlying=fx), list(periods), []
    for date in dates:
        strike = spot * foreign_curve.discount(date) / curve.discount(date)
        price = engine.price(option(ql.Option.Call, strike, date)).npv / curve.discount(date)
        deviation = ql.blackFormulaImpliedStdDev(ql.Option.Call, strike, strike, price, 1.0, 0.0, 0.1, 1e-12)
        volatilities.append(deviation / math.sqrt(years(date)))
    return ql.BlackVarianceCurve(TODAY, dates, volatilities, DAY_COUNT)


def skewed(curve, periods, skew=-0.15, convexity=0.03):
    """Delta quotes around the volatilities of `curve`; the 25-delta figures are fractions of those."""
    quotes = []
    for date in periods:
        atm = curve.blackVol(date, 1.0)
        fading = atm / (1 + years(date) / 10)
        reversals = {0.25: skew * fading, 0.1: 1.9 * skew * fading}
        flies = {0.25: convexity * fading, 0.1: 3.5 * convexity * fading}
        terms = {"risk_reversals": reversals, "butterflies": flies, "delta_type": ql.DeltaVolQuote.Fwd}
        quotes.append(qlx.DeltaSmileQuote(date, atm, **terms))
    return quotes


def option(side, strike, expiry):
    return ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(expiry))


def period_correlations(reversions, volatilities, correlations):
    """The correlations, over one year, of two Hull-White drivers and of the FX rate relative to its forward."""
    times = (np.arange(1000) + 0.5) / 1000
    loadings = np.zeros((times.size, 3, 3))
    for rate, sign in enumerate((1, -1)):
        loadings[:, rate, rate] = np.exp(reversions[rate] * times)
        loadings[:, 2, rate] = -sign * volatilities[rate] * np.expm1(reversions[rate] * (times - 1)) / reversions[rate]
    loadings[:, 2, 2] = volatilities[2]
    a, b, c = correlations
    covariance = (loadings @ np.array([[1, a, b], [a, 1, c], [b, c, 1]]) @ loadings.swapaxes(1, 2)).sum(axis=0)
    matrix = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    return a, float(matrix[0, 2]), float(matrix[1, 2])


@dataclass(frozen=True)
class Twins:
    """Two Hull-White rates with a lognormal FX rate, and Markov-functional models with the same vanilla prices."""

    currencies: tuple = (USD, EUR)
    rates: tuple = (0.03, 0.02)
    reversions: tuple = (0.03, 0.02)
    volatilities: tuple = (0.01, 0.008, 0.10)
    correlations: tuple = (0.5, -0.2, 0.3)
    spot: float = 1.10
    end: int = 2035

    @cached_property
    def curves(self):
        return [flat(rate) for rate in self.rates]

    @cached_property
    def gaussian(self):
        """The model and its FX component."""
        terms = zip(self.currencies, self.curves, self.reversions, self.volatilities, strict=False)
        parts = [qlx.LinearGaussMarkov(c, curve, reversion=a, volatility=v) for c, curve, a, v in terms]
        parts.append(qlx.FxBlackScholes(*self.currencies[::-1], self.spot, volatility=self.volatilities[2]))
        pairs = dict(zip(combinations(parts, 2), self.correlations, strict=True))
        return qlx.CrossAssetModel(parts, correlations=pairs), parts[2]

    @cached_property
    def fx_volatility(self):
        return implied_fx_curve(*self.gaussian, self.spot, *self.curves[::-1], schedule(self.end))

    @cached_property
    def caplets(self):
        terms = zip(self.curves, self.reversions, self.volatilities, strict=False)
        return [hull_white_sections(*term, schedule(self.end)) if term[2] else None for term in terms]

    def markov(self, *, form="flexible", skew=False, matched=False, approximate=False):
        """The model and its FX component. With `matched`, its correlations are those of `period_correlations`."""
        periods = schedule(self.end)
        parts = [
            qlx.MarkovFunctional(index(currency, curve), periods, smiles, reversion=a) if smiles else curve
            for currency, curve, smiles, a in zip(
                self.currencies, self.curves, self.caplets, self.reversions, strict=True
            )
        ]
        volatility = skewed(self.fx_volatility, periods) if skew else self.fx_volatility
        parts.append(qlx.FxMarkovFunctional(*self.currencies[::-1], self.spot, volatility=volatility, form=form))
        values = (
            period_correlations(self.reversions, self.volatilities, self.correlations) if matched else self.correlations
        )
        pairs = zip(combinations(parts, 2), values, strict=True)
        kept = {pair: value for pair, value in pairs if self.caplets[1] or not any(p is parts[1] for p in pair)}
        return qlx.CrossCurrencyMarkovFunctional(*parts, correlations=kept, approximate=approximate), parts[2]


def prdc_twins(end=2055):
    return Twins((JPY, USD), (0.02, 0.05), (0.01, 0.05), (0.007, 0.012, 0.11), (0.25, -0.15, -0.15), 105.0, end)


def quantlib_bermudan(market, volatility, points, *, end=2035, reversion=0.03):
    """`ql.MarkovFunctional` on the caplets of the reference schedule with `points` nodes a side, and its S1 and cap."""
    ibor, flags = index(USD, market.usd_curve), ql.MarkovFunctionalSettings.AdjustNone
    settings = ql.MarkovFunctionalSettings(points, 7.0, 32, 1e-5, 1e-9, 0.0, 2.0, flags)
    expiries = list(schedule(end))[:-1]
    model = ql.MarkovFunctional(market.usd_curve, reversion, [], [1.0], volatility, expiries, ibor, settings)
    swaption = ql.Swaption(market.swap(end=end), bermudan(end))
    swaption.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, points, 7.0))
    return model, swaption
