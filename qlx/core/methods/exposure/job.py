"""The exposure of netting sets: a plan made once, and a picklable task that runs it on any block of paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from qlx.core.contracts.expressions import Claim, Market, Today
from qlx.core.dynamics.credit.paths import CreditPaths
from qlx.core.dynamics.credit.system import CreditSystem, Risky
from qlx.core.dynamics.gaussian.real_world import RealWorldSystem
from qlx.core.dynamics.gaussian.state import GaussianState
from qlx.core.dynamics.gaussian.system import GaussianSystem
from qlx.core.dynamics.simulation import Request, Simulator, build_simulator
from qlx.core.errors import InputError
from qlx.core.methods.exposure.collateral import Margin
from qlx.core.methods.exposure.guards import check_resets, warn_of_drift
from qlx.core.methods.exposure.positions import Portfolio, Position
from qlx.core.methods.exposure.scene import Grid, Piece, Scene, total
from qlx.core.methods.exposure.terms import Setting
from qlx.core.methods.monte_carlo.layout import MAX_DATES
from qlx.core.methods.monte_carlo.pricing import MAX_TRAINING_CELLS
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import REPLICATIONS, Normals

_PRICING, _TRAINING, _FIXINGS = range(3)
_BLOCK_PATHS, _BLOCK_NUMBERS = 4096, 2**22
_TRAINING_NUMBERS = 2**24
Values: TypeAlias = dict[float, list[Piece]]  # by time


class Party(NamedTuple):
    """One of the model's names, or None for independent credit. `survival` is its curve's, on the exposure dates."""

    name: str | None
    recovery: float
    survival: Array

    def expected_losses(self, rival: "Party | None") -> Array:
        """In the period up to each date, for each unit of exposure, while an independent `rival` is alive."""
        alive = np.append(1.0, rival.survival if rival else np.ones_like(self.survival))
        return (1 - self.recovery) * -np.diff(self.survival, prepend=1.0) * (alive[1:] + alive[:-1]) / 2


class Netting(NamedTuple):
    positions: Sequence[Position]
    counterparty: Party | None
    own: Party | None
    margin: Margin | None


@dataclass(frozen=True)
class Options:
    """`simulate_exposure` documents the fields."""

    paths: int
    seed: int
    sampling: str
    training_paths: int | None
    default_times: bool
    first_to_default: bool


class Outcome(NamedTuple):
    """One set on one block. `values` are net of collateral and not discounted: (dates, paths).

    `sums` is (6, dates, replications): the positive and the negative part of the values, the same discounted, and the
    discounted losses from the counterparty's default and from our own in the period up to each date.
    """

    values: Array
    sums: Array


class ExposureTask:
    """`market` must hold the discount factors to today, to `times` and to the margin calls."""

    def __init__(
        self,
        sets: Sequence[Netting],
        times: Sequence[float],
        dynamics: GaussianSystem | RealWorldSystem,
        market: Market,
        options: Options,
    ) -> None:
        real_world = dynamics if isinstance(dynamics, RealWorldSystem) else None
        system = CreditSystem.around(dynamics.system if isinstance(dynamics, RealWorldSystem) else dynamics)
        contracts = [position.contract for item in sets for position in item.positions]
        horizon = max(times[-1], *(contract.horizon for contract in contracts))
        setting = Setting(system, GaussianState(system.gaussian, horizon), market)
        self._sets = [item._replace(positions=()) for item in sets]
        self._times, self._market, self._options, self._currency = list(times), market, options, system.currency
        for item in sets:
            names = {party.name for party in (item.counterparty, item.own) if party}
            jumping = {unit for jump in system.jumps if names & set(jump.names) for unit in jump.units}
            for position in item.positions if jumping else ():
                check_resets(position, jumping, times, drawn=options.default_times)
        firsts = np.cumsum([0, *(len(item.positions) for item in sets)]).tolist()
        portfolios = [Portfolio(item.positions, first, setting) for item, first in zip(sets, firsts, strict=False)]
        wanted = [sorted({*times, *((0.0, *item.margin.calls) if item.margin else ())}) for item in sets]

        deliveries = {(flow.unit, flow.time) for contract in contracts for flow in contract.flows}
        deliveries |= {claim[::2] for contract in contracts for claim in contract.claims}
        self._referenced = {risky.name for unit in {unit for unit, _ in deliveries} if (risky := Risky.of(unit))}
        parties = {party.name for item in sets for party in (item.counterparty, item.own) if party and party.name}
        deliveries |= {(Risky(name, system.currency).unit, time) for name in parties for time in times}
        deliveries.add((system.currency, horizon))
        grid_times = {*(t for part in portfolios for t in part.times), *(t for part in wanted for t in part)} - {0.0}
        if len(grid_times) > MAX_DATES:
            raise InputError(f"the paths would need {len(grid_times):,} dates; the limit is {MAX_DATES:,}")
        request = Request(tuple(sorted(grid_times)), tuple(sorted(deliveries)), system.currency, horizon, natural=True)
        pricing = build_simulator(system, request)
        self._simulator = build_simulator(real_world, request) if real_world else pricing
        self._grid = grid = Grid(setting.state, pricing, real_world)

        rights = max(len(contract.rights) for contract in contracts)
        training = self._training(pricing, rights, needed=any(part.needs_training for part in portfolios))
        self._exercises = {k: rule for part in portfolios for k, rule in part.prepare(grid, pricing, training).items()}
        self._pieces: list[Values] = [
            {time: part.at(time, grid, training) for time in listed}
            for part, listed in zip(portfolios, wanted, strict=True)
        ]
        # Few training paths default, so values after a party's jump are fitted anew, on paths that all have.
        self._after: list[dict[str, Values]] = [{} for _ in sets]
        for item, part, after in zip(sets, portfolios, self._after, strict=True):
            paths, sides = training.paths, (item.counterparty, item.own)
            if part.needs_training and isinstance(paths, CreditPaths):
                for name in paths.simulator.jumpers & {party.name for party in sides if party}:
                    defaulted = replace(training, paths=paths.given(name, 0.0))
                    part.prepare(grid, pricing, defaulted)
                    after[name] = {time: part.at(time, grid, defaulted) for time in times}
        grid.close()
        if real_world and any(part.needs_training for part in portfolios):
            warn_of_drift(grid)
        self.normals = self._normals(options.paths, _PRICING, min(_BLOCK_PATHS, _BLOCK_NUMBERS // grid.size))

    def __call__(self, block: int) -> tuple[list[Outcome], dict[str, float]]:
        """Each set's outcome, and `CreditPaths.revival` for the names whose default times were used."""
        paths = self._simulator.simulate(self.normals.block(block))
        seed = np.random.SeedSequence(self._options.seed, spawn_key=(_FIXINGS, block))
        revivals = {}
        if isinstance(paths, CreditPaths):
            paths.explicit = True
            names = paths.defaults if self._options.default_times else self._referenced
            revivals = {name: paths.revival(name) for name in names}
        entries = self._grid.sample(paths, np.random.Generator(np.random.SFC64(seed)))
        scene = self._exercised(Scene(self._grid, paths, entries))
        return [self._outcome(*own, scene) for own in zip(self._sets, self._pieces, self._after, strict=True)], revivals

    def _normals(self, paths: int, use: int, block: int) -> Normals:
        simulator, options = self._simulator, self._options
        return Normals(
            simulator.times, simulator.factors, paths, options.sampling, (options.seed, use), block_paths=block
        )

    def _training(self, simulator: Simulator, rights: int, *, needed: bool) -> Scene:
        room = min(
            _TRAINING_NUMBERS // (len(simulator.times) * simulator.factors), MAX_TRAINING_CELLS // (4 * rights + 1)
        )
        usual = max(min(max(self._options.paths // 2, 8192), 32_768, room), 4096)
        normals = self._normals((self._options.training_paths or usual) if needed else 64, _TRAINING, 8192)
        paths = simulator.simulate(np.concatenate([normals.block(k) for k in range(normals.blocks)], axis=-1))
        return Scene(self._grid, paths, self._grid.sample(paths))

    def _exercised(self, scene: Scene) -> Scene:
        return replace(scene, stops={number: exercise(scene) for number, exercise in self._exercises.items()})

    def _outcome(self, netting: Netting, pieces: Values, after: dict[str, Values], scene: Scene) -> Outcome:
        currency = self._currency
        deflators = {t: self._market[Today(currency, t)] * scene.paths.observe(Claim(currency, t, t)) for t in pieces}

        def net(scenes: Sequence[Scene], before: Scene, parts: Values = pieces) -> Array:
            """The value on each date in that date's scene, less the collateral called `before`."""
            values = np.array([total(parts[t], now) / deflators[t] for t, now in zip(self._times, scenes, strict=True)])
            if margin := netting.margin:
                known = dict(zip(self._times, values, strict=True)) if before is scenes[0] else {}
                known |= {t: total(pieces[t], before) / deflators[t] for t in {0.0, *margin.calls} - set(known)}
                values -= margin.balances(known[0.0], np.array([known[t] for t in margin.calls]))
            return values

        values, discounts = net([scene] * len(self._times), scene), np.array([deflators[t] for t in self._times])
        parts = [np.maximum(values, 0.0), np.maximum(-values, 0.0)]
        parts += [part * discounts for part in parts]
        sides = (netting.counterparty, netting.own, 1.0), (netting.own, netting.counterparty, -1.0)
        for (party, other, sign), exposure in zip(sides, parts[2:], strict=True):
            if party is None:
                parts.append(np.zeros_like(values))
                continue
            if isinstance(paths := scene.paths, CreditPaths):
                rival = other.name if other and self._options.first_to_default else None
                if rival and self._is_conditional(rival, paths, netting):
                    paths = paths.given(rival, np.inf)
                if party.name and (party.name in after or self._is_conditional(party.name, paths, netting)):
                    alive = self._exercised(replace(scene, paths=paths.given(party.name, np.inf)))
                    failing = [replace(alive, paths=paths.given(party.name, time)) for time in self._times]
                    exposure = np.maximum(sign * net(failing, alive, after.get(party.name, pieces)), 0.0) * discounts
                elif paths is not scene.paths:
                    alive = self._exercised(replace(scene, paths=paths))
                    exposure = np.maximum(sign * net([alive] * len(self._times), alive), 0.0) * discounts
            survival = self._survival(party, scene)
            losses = (1 - party.recovery) * (survival[:-1] - survival[1:]) * exposure
            if other and self._options.first_to_default:
                survival = self._survival(other, scene)
                losses *= (survival[:-1] + survival[1:]) / 2
            parts.append(losses)
        return Outcome(values, np.array([part.reshape(len(part), REPLICATIONS, -1).sum(axis=2) for part in parts]))

    def _is_conditional(self, name: str, paths: CreditPaths, netting: Netting) -> bool:
        """Whether values must be worked out again, given that `name` defaults on each date and no sooner."""
        jumps = name in paths.simulator.jumpers
        return name in self._referenced or (jumps and (not self._options.default_times or netting.margin is not None))

    def _survival(self, party: Party, scene: Scene) -> Array:
        """Today and on each date: (dates + 1, paths or 1)."""
        paths, times = scene.paths, [0.0, *self._times]
        if party.name is None or not isinstance(paths, CreditPaths):
            return np.append(1.0, party.survival)[:, None]
        if self._options.default_times:
            return np.less.outer(times, paths.defaults[party.name]) * 1.0
        return np.array([paths.survival(party.name, time) for time in times])
