"""X1 by ORE's Monte Carlo engine: 262,144 Sobol paths and a quadratic basis. Prints its value and time as JSON.

ORE's engines are reachable from Python only through its XML configuration, which is built here from nested lists.
"""

import json
import tempfile
import time
from xml.etree import ElementTree

import ORE

AS_OF = "2025-01-15"
ZERO_RATES = {"USD": 0.03, "EUR": 0.02}
FX_NAME = "FX-GENERIC-EUR-USD"
PAIRS = {("USD-SOFR", "EUR-TERM-1Y"): 0.5, ("USD-SOFR", FX_NAME): -0.2, ("EUR-TERM-1Y", FX_NAME): 0.3}
NO_CALENDAR, ACT_365, NO_ROLL = "NullCalendar", "A365F", "Unadjusted"


def node(tag, content=(), **attributes):
    """An element whose content is text, a dict of children, or a list of elements and dicts."""
    element = ElementTree.Element(tag, attributes)
    if not isinstance(content, dict | list | tuple):
        element.text = str(content)
        return element
    for part in [content] if isinstance(content, dict) else content:
        element.extend([node(*item) for item in part.items()] if isinstance(part, dict) else [part])
    return element


def xml(tag, content):
    return ElementTree.tostring(node(tag, content), encoding="unicode")


def zero_keys(currency):
    return [f"ZERO/RATE/{currency}/{currency}-FLAT/{ACT_365}/{tenor}" for tenor in ("1Y", "40Y")]


def quotes():
    """ORE insists on volatility surfaces, though a model that is not calibrated ignores them."""
    values = {"FX/RATE/EUR/USD": 1.1}
    for expiry in ("1Y", "10Y"):
        values[f"FX_OPTION/RATE_LNVOL/EUR/USD/{expiry}/ATM"] = 0.1
        values |= {f"SWAPTION/RATE_NVOL/{c}/{expiry}/{term}/ATM": 0.01 for c in ZERO_RATES for term in ("1Y", "10Y")}
    values |= {key: rate for currency, rate in ZERO_RATES.items() for key in zero_keys(currency)}
    values |= {f"CORRELATION/RATE/{first}/{second}/1Y/ATM": rho for (first, second), rho in PAIRS.items()}
    return [f"{AS_OF} {key} {value}" for key, value in values.items()]


def conventions():
    zero = {"Id": "ZERO", "TenorBased": "true", "DayCounter": ACT_365, "Compounding": "Continuous"}
    zero |= {"CompoundingFrequency": "Annual", "TenorCalendar": NO_CALENDAR, "SpotLag": 0}
    zero |= {"SpotCalendar": NO_CALENDAR, "RollConvention": NO_ROLL, "EOM": "false"}
    spot = {"Id": "EUR-USD-FX", "SpotDays": 0, "SourceCurrency": "EUR", "TargetCurrency": "USD"}
    spot |= {"PointsFactor": 10_000, "AdvanceCalendar": NO_CALENDAR, "SpotRelative": "true"}
    overnight = {"Id": "USD-OIS", "SpotLag": 0, "Index": "USD-SOFR", "FixedDayCounter": ACT_365}
    entries = [{"Zero": zero, "FX": spot, "OIS": overnight}]
    for c in ZERO_RATES:
        term = {"Id": f"{c}-TERM-1Y", "FixingCalendar": NO_CALENDAR, "DayCounter": ACT_365, "SettlementDays": 0}
        term |= {"BusinessDayConvention": NO_ROLL, "EndOfMonth": "false"}
        swap = {"Id": f"{c}-SWAP", "FixedCalendar": NO_CALENDAR, "FixedFrequency": "Annual"}
        swap |= {"FixedConvention": NO_ROLL, "FixedDayCounter": ACT_365, "Index": term["Id"]}
        entries.append({"IborIndex": term, "Swap": swap})
        entries += [{"SwapIndex": {"Id": f"{c}-CMS-{tenor}", "Conventions": swap["Id"]}} for tenor in ("1Y", "30Y")]
    return xml("Conventions", entries)


def curves():
    def curve(tag, name, **fields):
        return node(tag, {"CurveId": name, "CurveDescription": "", **fields})

    dates = {"DayCounter": ACT_365, "Calendar": NO_CALENDAR, "BusinessDayConvention": NO_ROLL}
    yields, swaptions = [], []
    for c in ZERO_RATES:
        segment = {"Type": "Zero", "Quotes": [node("Quote", key) for key in zero_keys(c)], "Conventions": "ZERO"}
        shape = {"InterpolationVariable": "Discount", "InterpolationMethod": "LogLinear"}
        shape |= {"Segments": {"Direct": segment}, "YieldCurveDayCounter": ACT_365}
        yields.append(curve("YieldCurve", f"{c}-FLAT", Currency=c, DiscountCurve="", **shape))
        grid = {"Dimension": "ATM", "VolatilityType": "Normal", "Extrapolation": "Flat", "OptionTenors": "1Y,10Y"}
        grid |= {"SwapTenors": "1Y,10Y", "ShortSwapIndexBase": f"{c}-CMS-1Y", "SwapIndexBase": f"{c}-CMS-30Y"}
        swaptions.append(curve("SwaptionVolatility", f"{c}-VOL", **grid, **dates))
    constant = {"CorrelationType": "Generic", "Dimension": "Constant", "QuoteType": "RATE", "Extrapolation": "true"}
    correlations = [
        curve("Correlation", f"RHO{n}", Index1=first, Index2=second, OptionTenors="1Y", **constant, **dates)
        for n, (first, second) in enumerate(PAIRS)
    ]
    fx = {"Dimension": "ATM", "Expiries": "1Y,10Y", "FXSpotID": "FX/EUR/USD", "DayCounter": ACT_365}
    fx_surface = curve("FXVolatility", "EURUSD", Calendar=NO_CALENDAR, **fx)
    sections = {"YieldCurves": yields, "SwaptionVolatilities": swaptions, "Correlations": correlations}
    return xml("CurveConfiguration", {**sections, "FXVolatilities": [fx_surface]})


def todays_market():
    yields = {c: f"Yield/{c}/{c}-FLAT" for c in ZERO_RATES}
    indexes = ("USD-SOFR", "EUR-ESTER", "USD-TERM-1Y", "EUR-TERM-1Y")
    sections = {
        "DiscountingCurves": [node("DiscountingCurve", curve, currency=c) for c, curve in yields.items()],
        "IndexForwardingCurves": [node("Index", yields[name[:3]], name=name) for name in indexes],
        "SwapIndexCurves": [
            node("SwapIndex", {"Discounting": f"{c}-TERM-1Y"}, name=f"{c}-CMS-{tenor}")
            for c in yields
            for tenor in ("1Y", "30Y")
        ],
        "SwaptionVolatilities": [node("SwaptionVolatility", f"SwaptionVolatility/{c}/{c}-VOL", key=c) for c in yields],
        "Correlations": [node("Correlation", f"Correlation/RHO{n}", name="&".join(p)) for n, p in enumerate(PAIRS)],
        "FxSpots": [node("FxSpot", "FX/EUR/USD", pair="EURUSD")],
        "FxVolatilities": [node("FxVolatility", "FXVolatility/EUR/USD/EURUSD", pair="EURUSD")],
    }
    return xml(
        "TodaysMarket", [node(tag, body, id="default") for tag, body in {"Configuration": [], **sections}.items()]
    )


def trade():
    rules = {"StartDate": "2026-01-15", "EndDate": "2035-01-15", "Tenor": "1Y", "Calendar": NO_CALENDAR}
    rules |= {"Convention": NO_ROLL, "TermConvention": NO_ROLL, "Rule": "Forward"}
    final_only = {"NotionalInitialExchange": "false", "NotionalFinalExchange": "true"}
    common = {"DayCounter": ACT_365, "PaymentConvention": NO_ROLL, "ScheduleData": {"Rules": rules}}
    usd = {"LegType": "Fixed", "Payer": "false", "Currency": "USD", "FixedLegData": {"Rates": {"Rate": 0.03}}}
    floating = {"Index": "EUR-TERM-1Y", "Spreads": {"Spread": 0}, "IsInArrears": "false", "FixingDays": 0}
    eur = {"LegType": "Floating", "Payer": "true", "Currency": "EUR", "FloatingLegData": floating}
    legs = [
        {"LegData": {**leg, **common, "Notionals": {"Notional": notional, "Exchanges": final_only}}}
        for leg, notional in ((usd, 1_100_000), (eur, 1_000_000))
    ]
    option = {"LongShort": "Long", "OptionType": "Call", "Style": "Bermudan", "Settlement": "Physical"}
    option |= {"PayOffAtExpiry": "false", "ExerciseDates": [{"ExerciseDate": f"{y}-01-15"} for y in range(2026, 2035)]}
    body = {"TradeType": "Swaption", "Envelope": {"CounterParty": "A", "NettingSetId": "A"}}
    return xml("Portfolio", [node("Trade", {**body, "SwaptionData": [{"OptionData": option}, *legs]}, id="X1")])


def engines():
    model = {"Calibration": "None", "CalibrationStrategy": "None", "FxCalibration": "None", "Tolerance": 1e-4}
    model |= {"ReversionType": "HullWhite", "VolatilityType": "HullWhite", "ShiftHorizon": 0.5, "FxVolatility": 0.1}
    model |= {"Reversion_USD": 0.03, "Reversion_EUR": 0.02, "Volatility_USD": 0.01, "Volatility_EUR": 0.008}
    sampling = {"Sequence": "SobolBrownianBridge", "Samples": 262_144, "Seed": 42}
    sampling |= {"BasisFunction": "Monomial", "BasisFunctionOrder": 2}
    table = {
        "Swap": ("DiscountedCashflows", {}, "DiscountingSwapEngine", {}),
        "CrossCurrencySwap": ("DiscountedCashflows", {}, "DiscountingCrossCurrencySwapEngine", {}),
        "BermudanSwaption_XCcy": ("LGM", model, "MC", {f"Training.{k}": v for k, v in sampling.items()}),
    }
    products = []
    for kind, (model_name, model_terms, engine_name, engine_terms) in table.items():
        lists = [[node("Parameter", v, name=k) for k, v in terms.items()] for terms in (model_terms, engine_terms)]
        body = {"Model": model_name, "ModelParameters": lists[0], "Engine": engine_name, "EngineParameters": lists[1]}
        products.append(node("Product", body, type=kind))
    return xml("PricingEngines", products)


def run(folder):
    settings = {"AsOfDate": AS_OF, "BaseCurrency": "USD", "ResultsPath": folder, "EntireMarket": True}
    settings |= {"AllFixings": True, "BuildFailedTrades": False, "Conventions": conventions(), "CurveConfigs": curves()}
    settings |= {"TodaysMarketParams": todays_market(), "Portfolio": trade(), "PricingEngine": engines()}
    parameters = ORE.InputParameters()
    for name, value in settings.items():
        getattr(parameters, f"set{name}")(value)
    parameters.insertAnalytic("NPV")
    application = ORE.OREApp(parameters, f"{folder}/ore.log", 7, False)
    started = time.perf_counter()
    application.run(ORE.StrVector(quotes()), ORE.StrVector([]))
    elapsed = time.perf_counter() - started
    table = application.getReport("npv")
    npv = next(table.dataAsReal(c)[0] for c in range(table.columns()) if table.header(c) == "NPV(Base)")
    application.closeLog()
    return {"seconds": elapsed, "npv": npv}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(run(scratch)))
