"""The LIBOR market models' exports."""

from qlx.models.libor_market.cross_currency import CrossCurrencyLmm
from qlx.models.libor_market.rates import LiborMarketModel
from qlx.risk.adjoint import AdjointGreeks, adjoint_greeks

__all__ = ["AdjointGreeks", "CrossCurrencyLmm", "LiborMarketModel", "adjoint_greeks"]
