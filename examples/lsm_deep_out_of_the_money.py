"""A GBP/USD Bermudan so far out of the money that plain sampling needs millions of paths.

The terms and the model are those of tables 5.10 to 5.12 of Malone's thesis (2023). Its curves are unpublished, so these
are illustrative, as are the days of the month.
"""

import QuantLib as ql

import qlx

today = ql.Date(12, 6, 2023)
ql.Settings.instance().evaluationDate = today
GBP, USD = ql.GBPCurrency(), ql.USDCurrency()
gbp_curve, usd_curve, libor_curve = (
    ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed())) for rate in (0.049, 0.045, 0.0476)
)

table = [  # until, and the volatilities of GBP rates, USD rates and FX
    ("2023-06-13", 0.018227, 0.017742, 0.105397),
    ("2023-06-20", 0.018227, 0.017742, 0.071180),
    ("2023-07-12", 0.018227, 0.017742, 0.073067),
    ("2023-08-10", 0.018227, 0.017742, 0.077053),
    ("2023-09-12", 0.018227, 0.017742, 0.074186),
    ("2023-09-18", 0.018227, 0.015437, 0.083769),
    ("2023-12-12", 0.018227, 0.015615, 0.084730),
    ("2024-03-12", 0.018227, 0.015537, 0.086889),
    ("2024-06-12", 0.018227, 0.016736, 0.089060),
    ("2024-06-20", 0.016898, 0.016736, 0.094436),
    ("2024-09-16", 0.016898, 0.013720, 0.094436),
    ("2024-12-12", 0.016898, 0.018670, 0.087593),
    ("2025-03-17", 0.016898, 0.010540, 0.087593),
    ("2025-06-12", 0.016898, 0.010540, 0.097803),
]
days, *columns = zip(*table, strict=True)
changes = [ql.DateParser.parseISO(day) for day in days[:-1]]
gbp_volatility, usd_volatility, fx_volatility = (qlx.PiecewiseConstant(changes, column) for column in columns)
gbp = qlx.LinearGaussMarkov(GBP, gbp_curve, reversion=0.0256, volatility=gbp_volatility)
usd = qlx.LinearGaussMarkov(USD, usd_curve, reversion=0.0425, volatility=usd_volatility)
fx = qlx.FxBlackScholes(USD, GBP, 0.799616, volatility=fx_volatility)
correlations = {(gbp, usd): 0.170645, (gbp, fx): 0.221809, (usd, fx): 0.655462}
model = qlx.CrossAssetModel([gbp, usd, fx], correlations=correlations)

start, end = ql.Date(16, 6, 2021), ql.Date(16, 6, 2025)
annual, quarterly = (
    ql.MakeSchedule(start, end, ql.Period(tenor), calendar=ql.WeekendsOnly()) for tenor in ("1Y", "3M")
)
fixed = ql.FixedRateLeg(annual, ql.Thirty360(ql.Thirty360.BondBasis), [50_000_000], [0.0055])
floating = ql.IborLeg([70_702_500], quarterly, ql.USDLibor(ql.Period("3M"), libor_curve), spreads=[-0.0005])
paid, received = [*floating, ql.SimpleCashFlow(70_702_500, end)], [*fixed, ql.SimpleCashFlow(50_000_000, end)]
swap = ql.ConstNotionalCrossCurrencySwap(paid, USD, received, GBP)
option = qlx.SwapOption(swap, ql.BermudanExercise(list(annual)[1:-1]))

lattice = qlx.RollbackEngine(model).price(option)
print(f"Rollback                     {lattice.npv:8.1f} GBP, or {lattice.npv / 5000:.2f} bp")
for name, choice in (("Importance sampling, default", None), ("Without it", False)):
    result = qlx.LsmEngine(model, paths=65_536, importance_sampling=choice).price(option)
    print(f"{name:28} {result.npv:8.1f} +- {result.error_estimate:.1f}")
