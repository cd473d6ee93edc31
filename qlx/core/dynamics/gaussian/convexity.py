"""Convexity: how far a product of claims is from being a martingale."""

from collections.abc import Sequence
from dataclasses import replace

from qlx.core.contracts.expressions import Expression
from qlx.core.dynamics.gaussian.lognormals import Lognormals
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import GaussianSystem, Unit
from qlx.core.numerics.arrays import Array

ACCOUNT = "#account"


def expectations(products: Sequence[Expression], system: GaussianSystem, currency: str) -> Array:
    """The value of each deflated product of claims. The unit `ACCOUNT` is the bank account of `currency`."""
    horizon = max((item.maturity for product in products for item in product.claims()), default=0.0)
    state = GaussianState(replace(system, units=(*system.units, Unit(ACCOUNT, currency))), horizon)
    terms = [term for product in products for term in product.terms]
    return Lognormals(terms, state, state.loading(currency, horizon)).means({})
