"""The engine for Schrager and Pelsser's swaption approximation."""

from qlx.core.methods.analytic.schrager_pelsser import SchragerPelsser
from qlx.engines.base import Engine
from qlx.models.base import Model


class SchragerPelsserEngine(Engine):
    """An approximation for European swaptions, caps and floors under any number of Gaussian factors.

    The swap rate's sensitivities to the factors are frozen at today's values. That makes it normal under the annuity
    measure, and Bachelier's formula applies; the exercise probability is under that measure too. It has no error
    estimate. `AnalyticEngine` gives the exact value, and docs/gaussian-models.md the measured difference.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, SchragerPelsser())
