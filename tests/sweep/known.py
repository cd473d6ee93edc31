"""Cases that still fail, and that the sweep skips. Delete a pattern with its fix, and this file with the last."""

KNOWN_FAULTS = (
    r"SimulatedPaths\.estimate\(",
    r"PathState\.relative_price\((unit|currency)=",
    r"ImpliedForwardCurve\.forward\(date=(today|first|past|last)",
    r"Observables\.rate\(date=last",
    r".*\(option_type=array",
    r".*\(interpolation=(array|0-d)",
    r".*=(item )?(no|null) exercise",
    r"LiborMarketModel\((schedule=null|(volatility|displacement|scaling)=range)",
    r"CrossCurrencyLmm\(correlations=(range|10\*\*400)",
    r"MarkovFunctional\.coterminal\((schedule=null|fixed_day_counter=empty)",
)
KEPT = {"MarkovFunctional.coterminal(fixed_day_counter)"}
