"""Real-world paths with hazard rates. A hazard rate is the same function of the state as under the pricing measure."""

from dataclasses import replace

from qlx.core.dynamics.credit.paths import CreditPaths, CreditSimulator
from qlx.core.dynamics.credit.system import MARK, CreditSystem
from qlx.core.dynamics.gaussian.real_world import RealWorldSimulator, RealWorldSystem
from qlx.core.dynamics.simulation import Request, Restart, Simulator, build_simulator
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.steps import Steps


class RealWorldCreditPaths(CreditPaths):
    simulator: "RealWorldCreditSimulator"

    def regressors(self, time: float) -> Array:
        """Centred as on the risk-neutral paths on which regressions are trained."""
        gaussian, k = self.simulator.gaussian, self._position(time)
        rows = super().regressors(time)
        return rows + (gaussian.directions[k][: len(rows)] @ gaussian.drift[k])[:, None]


class RealWorldCreditSimulator(CreditSimulator):
    gaussian: RealWorldSimulator

    def __init__(self, system: CreditSystem, drifts: tuple[Steps, ...], request: Request) -> None:
        super().__init__(system, replace(request, natural=True))
        self.gaussian = RealWorldSimulator(RealWorldSystem(system.gaussian, drifts), self.gaussian.request)

    def simulate(self, normals: Array, start: Restart | None = None) -> CreditPaths:
        paths = super().simulate(normals, start)
        result = RealWorldCreditPaths.__new__(RealWorldCreditPaths)
        vars(result).update(vars(paths))
        return result


@build_simulator.register
def _simulator(dynamics: RealWorldSystem, request: Request) -> Simulator:
    system = dynamics.system
    if isinstance(system, CreditSystem) and any(MARK in unit for unit, _ in request.deliveries):
        return RealWorldCreditSimulator(system, dynamics.drifts, request)
    return RealWorldSimulator(dynamics, request)
