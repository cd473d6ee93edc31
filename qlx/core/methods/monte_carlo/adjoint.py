"""Pathwise derivatives under a LIBOR market model, on the pricing paths and with their exercise decisions held still.

A contract's amounts move with today's curves only through claims, so a delta is a derivative by the paths' starting
point. The exception is a payment that is certain already, which is written without a claim and is given one here.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qlx.core.contracts.contract import Contract
from qlx.core.contracts.differentiation import Tape, roughness, smoothed, spread
from qlx.core.contracts.expressions import Claim, Market
from qlx.core.dynamics.libor_market.adjoint import Derivatives, Sweep
from qlx.core.dynamics.libor_market.system import LiborSystem
from qlx.core.dynamics.simulation import Request, build_simulator
from qlx.core.errors import UnsupportedError
from qlx.core.methods.monte_carlo.blocks import Block
from qlx.core.methods.monte_carlo.method import MonteCarlo
from qlx.core.methods.monte_carlo.pricing import PricingTask
from qlx.core.methods.monte_carlo.rule import Outcome
from qlx.core.methods.monte_carlo.stages import Payoffs
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import REPLICATIONS, Normals

_PILOT_PATHS = 1024


class Greeks(NamedTuple):
    """Each replication's estimate of the value, of its derivative by the logarithm of the FX spot, and of the rest."""

    value: Array
    spot: Array
    derivatives: Derivatives
    paths: int


def pathwise_greeks(
    method: MonteCarlo, contract: Contract, system: LiborSystem, market: Market, smoothing: float | None
) -> Greeks:
    """`smoothing` is the width of the ramp that replaces each step, in standard deviations of what the step tests."""
    periods, variables, _ = system.roots.shape
    edges = np.cumsum([1, 1, variables, variables, periods])
    means, paths = np.zeros((edges[-1] + system.roots.size, REPLICATIONS)), 0
    if contract.flows:
        strategy = method.train(
            method.payoffs(_continuous(contract, system, market, smoothing), system, market), system
        )
        means, paths = method.run(AdjointTask(strategy, method.normals(strategy.payoffs.simulator)))
    (value,), (spot,), growths, sizes, fx, packed = np.split(means, edges)
    roots = packed.ravel()[: system.roots.size].reshape(system.roots.shape) / means.shape[1]
    return Greeks(value, spot, Derivatives(growths, sizes, fx, roots), paths)


def _continuous(contract: Contract, system: LiborSystem, market: Market, smoothing: float | None) -> Contract:
    steps = roughness(contract)
    if not steps:
        return contract
    if smoothing is None:
        raise UnsupportedError(
            f"{next(iter(steps.values()))} is discontinuous, so a pathwise derivative would miss its jump; pass "
            "smoothing=0.1 to replace each jump by a ramp"
        )
    times = tuple(sorted({item.time for item in contract.claims}))
    deliveries = tuple(sorted({(item.unit, item.maturity) for item in contract.claims}))
    simulator = build_simulator(system, Request(times, deliveries, system.currency, contract.horizon))
    normals = Normals(
        simulator.times, simulator.factors, _PILOT_PATHS, "sobol", (0,), block_paths=simulator.block_paths
    )
    pilot = Block(simulator, market, normals.block(0))
    return smoothed(contract, {item: smoothing * spread(pilot.evaluate(item.arguments[0])) for item in steps})


class _ClosedForms:
    """The closed-form parts as portfolios: each c_k on its date and then the held flows today.

    `nodes` has their weights on each currency's nodes, and `by_spot` the derivatives of those by ln FX.
    """

    def __init__(self, payoffs: Payoffs) -> None:
        simulator: Any = payoffs.simulator
        layout, curves = payoffs.layout, {unit: track.curve for unit, track in simulator.tracks.items()}
        means, rows = simulator.means(layout.terms, payoffs.market), [*range(len(layout.decisions)), -1]
        foreign = [curve.unit for curve in simulator.system.curves[1:]]
        degrees = np.array([sum(p for quote, p in term.quotes if quote.source in foreign) for term, _ in layout.terms])
        certain: dict[tuple[str, float], Array] = {}
        for number, (term, _) in enumerate(layout.terms):
            for quote, power in () if term.claims else term.quotes:
                if quote.source in curves and quote.time > 0:
                    certain.setdefault(quote, np.zeros(len(means)))[number] = power

        def on_nodes(values: Array) -> tuple[dict[str, Array], Array]:
            """The portfolios, and what they hold besides."""
            weights = layout.weights(values)[rows]
            held = {bond[0][:2]: column for bond, column in zip(layout.bonds, weights.T, strict=True) if bond}
            rest = weights[:, layout.bonds.index(())] if () in layout.bonds else np.zeros(len(rows))
            for delivery, powers in certain.items():
                column = layout.weights(values * powers)[rows].sum(axis=1)
                held[delivery], rest = held.get(delivery, 0.0) + column, rest - column
            result = {unit: np.zeros((len(rows), len(curve.nodes))) for unit, curve in curves.items()}
            for (unit, maturity), column in held.items():
                for node, share in simulator.place(unit, maturity):
                    result[unit][:, node] += share * column
            # Floating coupons telescope, up to rounding.
            return {u: np.where(np.abs(w) > 1e-13 * np.abs(w).max(), w, 0.0) for u, w in result.items()}, rest

        self.nodes = on_nodes(means)[0]
        self.by_spot, self.cash_by_spot = on_nodes(means * degrees)


@dataclass(frozen=True, eq=False)
class AdjointTask(PricingTask):
    """Sums by replication: the value, then what `Greeks` lists. The roots' totals are packed into the last rows."""

    @cached_property
    def _closed(self) -> _ClosedForms:
        return _ClosedForms(self.strategy.payoffs)

    def __call__(self, number: int) -> Array:
        block: Any = self.strategy.payoffs.block(self.normals.block(number), self.strategy.shift)
        block.paths.keeps_past = True
        outcome = self.strategy.outcome(block)
        value, groups = self.sums(block, outcome)[0], self.normals.replications
        sweep, spot = self._seeded(block, outcome)
        *grouped, roots = sweep.run(groups)
        packed = np.pad(roots.ravel(), (0, -roots.size % groups)).reshape(-1, groups)
        return np.vstack([value, spot.reshape(groups, -1).sum(axis=1), *grouped, packed])

    def _seeded(self, block: Block, outcome: Outcome) -> tuple[Sweep, Array]:
        """The sweep, with the value's derivatives by the claims, and its derivative by ln FX on each path."""
        paths: Any = block.paths
        payoffs, closed, stops = self.strategy.payoffs, self._closed, outcome.stops
        layout, units, currency = payoffs.layout, [*closed.nodes], paths.simulator.system.currency
        sweep, spot = Sweep(paths), np.zeros(block.size)
        foreign = [unit for unit in units if unit != currency]
        tape, certain = Tape(payoffs.market, paths.observe, foreign), Tape(payoffs.market, paths.observe, units)

        def add_portfolio(row: int, time: float, scale: Array | float) -> None:
            spot[:] += closed.cash_by_spot[row] * scale
            for unit in units:
                sweep.add_nodes(unit, time, closed.nodes[unit][row], scale)
                for node in np.flatnonzero(weights := closed.by_spot[unit][row]).tolist():
                    spot[:] += weights[node] * scale * paths.node(unit, paths.simulator.position[time], node)

        def add_amounts(amounts: Any, scale: Array | float) -> None:
            for time, amount in amounts.items():
                (tape if time else certain).add(amount, scale * block.weight(time))

        add_portfolio(-1, 0.0, 1.0)
        add_amounts(layout.static, 1.0)
        for k, decision in enumerate(layout.decisions[: stops.max() + 1]):
            add_portfolio(k, decision.time, layout.contract.position * block.weight(decision.time) * (stops == k))
            add_amounts(decision.lost, -layout.contract.position * (stops > k))
            if decision.forcing:
                forced = outcome.forced & (stops == k)
                add_amounts({decision.time: decision.forcing.extra}, layout.contract.position * forced)
        tape.finish()
        certain.finish()
        for claim, adjoint in tape.claims.items():
            sweep.add_claim(claim, adjoint)
        for (unit, maturity), adjoint in certain.quotes.items():
            sweep.add_claim(Claim(unit, 0.0, maturity), adjoint)
        for quote, adjoint in (*tape.quotes.items(), *certain.quotes.items()):
            spot += adjoint * (quote.source != currency)
        return sweep, spot
