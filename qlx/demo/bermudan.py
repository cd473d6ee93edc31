"""Calibrate to a EUR/USD market and price a 10-year Bermudan on it."""

import argparse
import sys
from collections.abc import Sequence

import QuantLib as ql

import qlx
from qlx.demo.illustrative import illustrative_quotes
from qlx.demo.market import YEARS, EurUsdMarket
from qlx.demo.quotes import Quotes, read_quotes

USD, EUR = ql.USDCurrency(), ql.EURCurrency()
_NOTIONAL = 10_000_000
_FIXED_RATE = 0.035


def bermudan(market: EurUsdMarket) -> qlx.SwapOption:
    """The right, each year, to receive fixed USD and pay compounded ESTR until year 10, with a final exchange."""
    calendar, roll = market.calendar, ql.ModifiedFollowing
    start = calendar.advance(market.today, 2, ql.Days)
    first, last = start + ql.Period("1Y"), start + ql.Period(YEARS, ql.Years)
    schedule = ql.MakeSchedule(first, last, ql.Period("1Y"), calendar=calendar, convention=roll)
    usd_leg = round(_NOTIONAL * market.spot, -3), USD, schedule, _FIXED_RATE, ql.Actual360(), roll, 0, calendar
    eur_leg = _NOTIONAL, EUR, schedule, market.estr, 0.0, roll, 0, calendar
    swap = ql.ConstNotionalCrossCurrencyFixedVsFloatingSwap(ql.Swap.Receiver, *usd_leg, *eur_leg)
    notices = [calendar.advance(date, -2, ql.Days) for date in list(schedule)[:-1]]
    return qlx.SwapOption(swap, ql.BermudanExercise(notices), exchange_notional=False)


def calibrate_and_price(quotes: Quotes) -> tuple[qlx.CalibrationReport, qlx.Result]:
    """Sets the evaluation date to that of the quotes. The reversions and correlations are illustrative."""
    ql.Settings.instance().evaluationDate = ql.Date.from_date(quotes.date)
    market = EurUsdMarket(quotes)
    option = bermudan(market)

    usd = qlx.LinearGaussMarkov(USD, market.usd_curve, reversion=0.03, volatility=0.01)
    eur = qlx.LinearGaussMarkov(EUR, market.eur_curve, reversion=0.02, volatility=0.01)
    fx = qlx.FxBlackScholes(EUR, USD, market.spot, volatility=0.1)
    model = qlx.CrossAssetModel([usd, eur, fx], correlations={(usd, eur): 0.5, (usd, fx): -0.2, (eur, fx): 0.3})
    years = [(tenor, v) for tenor, v in market.fx_volatilities if tenor.normalized().units() == ql.Years]
    years = years[: 1 + sum(tenor.normalized().length() < YEARS for tenor, _ in years)]
    report = model.calibrate(
        {
            usd: usd.coterminal_basket(option, market.usd_volatility, index=market.sofr),
            eur: eur.coterminal_basket(option, market.eur_volatility),
            fx: [qlx.OptionQuote(tenor, volatility) for tenor, volatility in years],
        }
    )
    return report, qlx.RollbackEngine(model).price(option)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m qlx", description=__doc__)
    parser.add_argument("quotes", nargs="?", help="a file of 'date KEY value' lines; by default, illustrative quotes")
    path = parser.parse_args(arguments).quotes
    try:
        quotes = illustrative_quotes() if path is None else read_quotes(path)
        report, result = calibrate_and_price(quotes)
    except qlx.QlxError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(f"{'Illustrative quotes' if path is None else 'Quotes'} of {quotes.date}\n\n{report}\n")
    print(f"Bermudan: receive {_FIXED_RATE:.1%} in USD and pay ESTR on EUR {_NOTIONAL:,} to year 10, final exchange")
    print(result)
    return 0
