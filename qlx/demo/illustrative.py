"""Made-up EUR/USD quotes. They are illustrative, and are no market's prices."""

import datetime

from qlx.demo.quotes import Quotes

_TENORS = ("1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "12Y")
_BY_TENOR = {
    "IR_SWAP/RATE/USD/SOFR/0D/1D/{}": (0.0370, 0.0350, 0.0345, 0.0350, 0.0360, 0.0375, 0.0385),
    "IR_SWAP/RATE/EUR/ESTER/2D/1D/{}": (0.0200, 0.0205, 0.0210, 0.0225, 0.0240, 0.0255, 0.0265),
    "CC_BASIS_SWAP/BASIS_SPREAD/USD/1D/EUR/1D/{}": (-0.0004, -0.0005, -0.0006, -0.0007, -0.0008, -0.0009, -0.0009),
    "FX_OPTION/RATE_LNVOL/EUR/USD/{}/ATM": (0.075, 0.077, 0.079, 0.082, 0.085, 0.089, 0.091),
    "SWAPTION/RATE_NVOL/USD/SOFR/{}/1Y/ATM": (0.0092, 0.0095, 0.0094, 0.0092, 0.0090, 0.0087, 0.0085),
    "SWAPTION/RATE_NVOL/USD/SOFR/{}/10Y/ATM": (0.0086, 0.0087, 0.0087, 0.0086, 0.0084, 0.0081, 0.0079),
    "SWAPTION/RATE_NVOL/EUR/{}/1Y/ATM": (0.0060, 0.0067, 0.0070, 0.0072, 0.0072, 0.0070, 0.0068),
    "SWAPTION/RATE_NVOL/EUR/{}/10Y/ATM": (0.0064, 0.0066, 0.0067, 0.0067, 0.0066, 0.0064, 0.0062),
}


def illustrative_quotes() -> Quotes:
    values = {key.format(tenor): v for key, row in _BY_TENOR.items() for tenor, v in zip(_TENORS, row, strict=True)}
    return Quotes(datetime.date(2025, 6, 16), {"FX/RATE/EUR/USD": 1.15, **values})
