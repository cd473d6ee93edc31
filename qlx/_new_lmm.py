"""The LIBOR market models' exports."""

from qlx.models.libor_market.cross_currency import CrossCurrencyLmm
from qlx.models.libor_market.rates import LiborMarketModel

__all__ = ["CrossCurrencyLmm", "LiborMarketModel"]
