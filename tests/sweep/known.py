"""Cases that still fail, and that the sweep skips. Delete a pattern with its fix, and this file with the last."""

KNOWN_FAULTS = (
    r"PathState\.relative_price\((unit|currency)=",
    r"LiborMarketModel\((schedule=null|(volatility|displacement|scaling)=range)",
    r"CrossCurrencyLmm\(correlations=(range|10\*\*400)",
)
KEPT = set()
