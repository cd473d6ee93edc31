"""What dynamics offer Monte Carlo: a map from standard normals to paths, and claims on those paths.

To be simulated, a kind of dynamics subclasses `Simulator` and `Paths` and registers with `build_simulator`. Only
`simulate`, `observe` and `regressors` have no default. Sampling, importance sampling, blocks, threads, regression and
bounds are the method's business. Every array has the paths along its last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qlx.core.contracts.evaluation import at_forwards
from qlx.core.contracts.expressions import Claim, Expression, Market, Monomial
from qlx.core.errors import UnsupportedError
from qlx.core.numerics.arrays import Array

# The martingale, starting at one, that a closed-form term follows until its first observation. It is named by the
# term's (unit, maturity, power)s. With a single power of one, it is that claim.
Bond: TypeAlias = tuple[tuple[str, float, float], ...]
_LATTICE_ONLY = "this model lives on a lattice and cannot be simulated; price under it with RollbackEngine"


@dataclass(frozen=True)
class Request:
    """What will be asked of the paths.

    `times` are the increasing positive times at which anything is asked. `deliveries` are the (unit, maturity) of all
    claims and bonds, none later than `horizon`. `unit` is the trade's main currency, and `measure` the user's choice,
    if any; a simulator refuses one that it lacks. Without a choice it may take any, unless the user will see the paths
    and so expects the model's `natural` measure.
    """

    times: tuple[float, ...]
    deliveries: tuple[tuple[str, float], ...]
    unit: str
    horizon: float
    measure: str | None = None
    natural: bool = False
    one_numeraire: bool = False  # values are in `unit` alone: other units enter only through their own rates


class Restart(NamedTuple):
    """New path i goes on from path `parents[i]` of `paths` at `time`, which is one of the request's times or zero."""

    paths: "Paths"
    time: float
    parents: "np.ndarray"


class Simulator(ABC):
    """Picklable, and never changed by use, so that threads can share it.

    Step k ends at `times[k]` and takes `factors` normals. The grid is the simulator's own and need not be the
    request's, but what is asked at time t must depend only on the steps that end by t, or the first that ends after.
    The same normals should give nearby paths under nearby dynamics. `block_paths` caps the paths of one block.
    """

    request: Request
    times: Array
    factors: int
    block_paths: int = 8192

    @abstractmethod
    def simulate(self, normals: Array, start: Restart | None = None) -> "Paths":
        """Paths from `normals`, (steps, factors, paths), which must be left unchanged.

        After a restart the normals are those of the steps from `steps_until(start.time)` on, and nothing before
        `start.time` is asked of the new paths.
        """

    def steps_until(self, time: float) -> int:
        """The number of steps that it takes to know everything at `time`."""
        return min(int(np.searchsorted(self.times, time - 1e-12)) + 1, len(self.times)) if time > 0 else 0

    def means(self, terms: Sequence[tuple[Monomial, float]], market: Market) -> Array:
        """Today's values of deflated terms that have a closed form."""
        return np.array([at_forwards(Expression([term]), market) for term in terms])

    def basket(self, bonds: Sequence[Bond]) -> Any:
        """`bonds`, prepared for `Paths.bonds`."""
        return tuple(bonds)


class Paths(ABC):
    """A block of `size` paths. Each `time` is one of the request's or zero."""

    simulator: Simulator
    size: int

    @abstractmethod
    def observe(self, claim: Claim) -> Array:
        """The claim on each path."""

    @abstractmethod
    def regressors(self, time: float) -> Array:
        """A few variables, in any scale, that sum up the state for what is delivered after `time`."""

    def candidates(self, time: float) -> Array:
        """Further variables, from which adaptive basis selection may pick."""
        return np.empty((0, self.size))

    def state(self, time: float) -> Array:
        """The Gaussian state less its mean, for the dynamics that have one."""
        return np.empty((0, self.size))

    def bonds(self, time: float, basket: Any) -> Array:
        """The value of each bond of a `Simulator.basket`."""
        values = [self.observe(Claim(unit, time, maturity)) for ((unit, maturity, _),) in basket]
        return np.array(values).reshape(-1, self.size)

    def deflator(self, time: float) -> Array:
        """A positive deflated price. Values divided by it must depend on the state alone, not on the numeraire."""
        return self.observe(Claim(self.simulator.request.unit, time, time))

    def gains(self, start: float, end: float) -> Array:
        """The gains of a few hedges held from `start` to `end`, over `deflator(start)`. Their mean must be zero."""
        lasts = {unit: maturity for unit, maturity in sorted(self.simulator.request.deliveries) if maturity >= end}
        hedges = sorted({*lasts.items(), *((unit, end) for unit in lasts)})
        gains = [self.observe(Claim(u, end, at)) - self.observe(Claim(u, start, at)) for u, at in hedges]
        return np.array(gains).reshape(-1, self.size) / self.deflator(start)

    def risk_neutral(self, time: float) -> Array | float:
        """The weights that turn the probabilities of events known by `time` into risk-neutral ones."""
        return 1.0


@singledispatch
def build_simulator(dynamics: Any, request: Request) -> Simulator:
    raise UnsupportedError(_LATTICE_ONLY)


@singledispatch
def units_of(dynamics: Any) -> tuple[str, ...]:
    """The currencies and assets that `simulate_paths` reports."""
    raise UnsupportedError(_LATTICE_ONLY)


@singledispatch
def has_closed_form(dynamics: Any, term: Monomial) -> bool:
    """Whether `Simulator.means` and `Paths.bonds` cover a call-free deflated term. A lone claim always has one."""
    return len(term.claims) <= 1 and all(power == 1 for _, power in term.claims)


def bond_of(term: Monomial) -> Bond:
    powers: dict[tuple[str, float], float] = {}
    for (unit, _, maturity), power in term.claims:
        powers[unit, maturity] = powers.get((unit, maturity), 0) + power
    return tuple(sorted((*delivery, power) for delivery, power in powers.items() if power))
