"""A currency that jumps when a name defaults."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from qlx.bridge.credit import DefaultCurve
from qlx.bridge.dates import checked_date, evaluation_serial, to_time
from qlx.bridge.market_data import currency_code
from qlx.core import checks
from qlx.core.dynamics.credit.survival import survival
from qlx.core.dynamics.credit.system import CreditSystem, Jump, Name
from qlx.core.dynamics.gaussian.system import Factor
from qlx.core.errors import CalibrationError, InputError, UnsupportedError
from qlx.models.components import Component, Parameters, RateComponent
from qlx.models.credit import CreditName
from qlx.models.gaussian import GaussianModel
from qlx.models.parameters import Parameter, PiecewiseConstant, Term

_LOWEST, _HIGHEST = -0.999, 10.0
_MAX_ROUNDS = 200


class FxJumps(Component):
    """When a name of `sizes` defaults, `currency` gains that fraction against every other: -0.3 is a 30% devaluation.

    Until then the currency drifts by minus size times hazard rate, so that forwards are unchanged. Assets priced in
    it keep their local prices. With `first_default_only`, it jumps once, for the first of the names to default.

    A size is a number, a quote or a `PiecewiseConstant`; `params()` lists them in order. The names must be in the same
    model, with no volatility, and with curves in another currency.
    """

    def __init__(
        self, currency: ql.Currency, sizes: Mapping[CreditName, Term], *, first_default_only: bool = False
    ) -> None:
        self._currency = currency_code(currency)
        self.name = f"{self._currency} jumps"
        if not isinstance(sizes, Mapping) or not sizes:
            raise InputError("sizes must be a dict from credit components to jump sizes, with at least one")
        self._names = [checks.instance(key, "each key of sizes", CreditName, "a credit component") for key in sizes]
        self._first_only = checks.flag(first_default_only, "first_default_only")
        label = f"the jump of {self._currency} (as a fraction: -0.3 is a 30% fall) at the default of"
        super().__init__(
            {
                key.name: Parameter(size, f"{label} {key.name}", low=_LOWEST, high=_HIGHEST)
                for key, size in sizes.items()
            },
            [],
        )

    def size(self, name: CreditName) -> PiecewiseConstant:
        """The current size of the jump at the default of `name`."""
        return self._parameters[self._own(name).name].current()

    def calibrate(self, model: GaussianModel, curves: Mapping[CreditName, Any], dates: Sequence[ql.Date]) -> None:
        """Fit the sizes so that names have the survival probabilities of `curves`, quoted in the jumping currency.

        Each size is constant up to each of `dates`, on which the fit is exact. For one name, one plus the size is the
        ratio of the two curves' hazard rates. Calibrate the FX volatility afterwards. After an error nothing changes.
        """
        if not isinstance(curves, Mapping) or not curves:
            raise InputError("curves must be a dict from credit components to default curves, with at least one")
        if self not in getattr(model, "_components", ()):
            raise InputError("model must be a CrossAssetModel that holds these jumps")
        today, dates = evaluation_serial(), [checked_date(d, "each of dates") for d in checks.sequence(dates, "dates")]
        times = np.array([0.0, *(to_time(date, today) for date in dates)])
        if not dates or (np.diff(times) <= 0).any():
            raise InputError("dates must be one or more increasing dates after the evaluation date")
        system, targets, hazards = model._freeze(today), {}, {}
        for key, curve in curves.items():
            name = self._own(key).name
            sample = DefaultCurve(curve, f"the {name} default curve in {self._currency}").sampled(today)
            targets[name] = np.diff(Name(name, self._currency, *sample, random=False).cumulative(times))
            hazards[name] = np.diff(system.name(name).cumulative(times))
            if not hazards[name].all():
                raise CalibrationError(f"{name} cannot default between two of dates, so no jump shows; use fewer dates")
        sizes = {name: targets[name] / hazards[name] - 1 for name in targets}
        for _ in range(_MAX_ROUNDS):
            if far := [name for name, size in sizes.items() if size.min() < _LOWEST or size.max() > _HIGHEST]:
                raise CalibrationError(f"the two {far[0]} curves need a jump outside -99.9% to 1000%; check them")
            parameters = dict(self._parameters)
            for name, size in sizes.items():
                parameters[name] = parameters[name].replaced(PiecewiseConstant(dates[:-1], size.tolist()))
            system = model._dynamics(today, {self: parameters})
            errors = {
                name: target + np.diff(np.log(survival(system, system.name(name), self._currency, times, times)))
                for name, target in targets.items()
            }
            if max(np.abs(error).max() for error in errors.values()) < 1e-12:
                return self._set_parameters(parameters)
            sizes = {name: size + errors[name] / hazards[name] for name, size in sizes.items()}
        raise CalibrationError(f"the jumps of {self._currency} do not settle on these curves; use fewer dates")

    def _own(self, name: Any) -> CreditName:
        if not any(name is item for item in self._names):
            raise InputError(f"{getattr(name, 'name', type(name).__name__)} is not one of the names of these jumps")
        return name

    def _check_model(self, model: GaussianModel) -> None:
        rates = [part._currency for part in model._components if isinstance(part, RateComponent)]
        if self._currency not in rates[1:]:
            raise InputError(f"{self.name} needs a model that has {self._currency}, but not as its first currency")
        for name in self._names:
            if name not in model._components:
                raise InputError(f"{self.name} needs the component for {name.name} in the same model; add it")
            if name._currency == self._currency:
                raise UnsupportedError(
                    f"{name.name} makes {self._currency} jump, so its own curve must be in another currency; give the "
                    f"{self._currency} curve to FxJumps.calibrate"
                )
            self._check_certain(name)

    def _check_certain(self, name: CreditName) -> None:
        if name._parameters["volatility"].largest_known():
            raise UnsupportedError(f"{name.name} makes {self._currency} jump, so it must have a volatility of zero")

    def _wrap(self, dynamics: Any, model: GaussianModel, today: int, parameters: Parameters) -> CreditSystem:
        currencies = {part._currency for part in model._components if isinstance(part, RateComponent)}
        assets = [u.name for u in dynamics.units if u.parent == self._currency and u.name not in currencies]
        for name in self._names:
            self._check_certain(name)
        names = tuple(name.name for name in self._names)
        sizes = tuple(parameters[name].steps(today) for name in names)
        jump = Jump(self._currency, (self._currency, *assets), names, sizes, self._first_only)
        return CreditSystem.around(dynamics, jumps=(jump,))

    def _drivers(self, today: int, parameters: Parameters) -> Sequence[Factor]:
        return []

    def _driver_names(self) -> Sequence[str]:
        return []

    def _main_driver(self) -> str:
        raise InputError(f"{self.name} has no Brownian motion, and so no correlations; use the FX component")
