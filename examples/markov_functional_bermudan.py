"""A Bermudan swaption under a Markov-functional model that fits every co-terminal smile. The data is illustrative."""

import QuantLib as ql

import qlx

today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
discount, forecast = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.02, 0.023))
index, start = ql.Euribor6M(forecast), ql.Date(19, 1, 2026)
swap = ql.MakeVanillaSwap(ql.Period("9Y"), index, 0.03, ql.Period("0D"), effectiveDate=start, nominal=1e6)
expiries = [index.fixingDate(date) for date in list(swap.fixedSchedule())[:-1]]

# SABR with a shift of 6%: (alpha, beta, nu, rho) around a forward of 2.33%.
smiles = [
    ql.SabrSmileSection(expiry, 0.0233, [0.028, 0.5, 0.2, 0.2], today, ql.Actual365Fixed(), 0.06) for expiry in expiries
]
option = qlx.SwapOption(swap, ql.BermudanExercise(expiries))

for reversion in (0.0, 0.03):
    model = qlx.MarkovFunctional.coterminal(
        index,
        swap.fixedSchedule(),
        smiles,
        fixed_day_counter=swap.fixedDayCount(),
        reversion=reversion,
        discount_curve=discount,
    )
    value, error = qlx.RollbackEngine(model).price(option).npv, model.calibration_report().max_error
    print(f"reversion {reversion:.0%}: {value:,.0f} EUR; the smiles reprice within {error * 1e4:.3f} bp")
