"""Longstaff and Schwartz's exercise rule, and the hedge that serves as its control variate.

Going backwards, W_k is c_k on exercise and otherwise W_(k+1) - s_k - H_k, where H_k is the gain of a hedge held to the
next right. H_k has mean zero, so it changes no expectation, but it takes most of the noise out of the regression of W
on the state, and out of the price. The other side, where it may, forces the exercise if holding on is worth more than
c_k + e_k to the owner.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qlx.core.methods.monte_carlo.hedge import Hedge, fit_hedge, without_drifts
from qlx.core.methods.monte_carlo.stages import Stage
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.regression import Basis, least_squares
from qlx.core.numerics.wide import aligned

_POINTS_PER_COLUMN = 12
_WIDE_POINTS, _NEAR_POINTS = 100, 150
_MOSTLY_OVER = 0.6  # below this share of live paths, it pays to leave out the others
_NEAR_SHARE = 0.3
_EXERCISED_WEIGHT = 0.3


@dataclass(frozen=True)
class Regression:
    """The choices that shape a rule. `degree=None` goes by the number of variables."""

    basis: str = "monomial"
    degree: int | None = None
    exclude_suboptimal: bool = True
    double_regression: bool = True
    adaptive_basis: bool = False


class Choice(NamedTuple):
    """On each path: whether to exercise, the estimated advantage of holding on (over the scale), and H_k.

    `forced` are those among the exercises that the other side brings about.
    """

    exercise: "np.ndarray"
    advantage: Array
    hedge: Array | float
    forced: "np.ndarray | bool" = False


class Boundary(NamedTuple):
    """Where one side exercises. The rows of `fits` weigh the columns to give the owner's advantage of holding on:
    fitted on the paths where that side might exercise, and on those within `width` of the level at which it does.
    """

    fits: Array
    width: float

    def __call__(self, columns: Array, level: Array | float = 0.0) -> Array:
        wide, near = self.fits @ columns
        return np.where(np.abs(wide - level) < self.width, near, wide)


@dataclass(frozen=True, eq=False)
class StageRule:
    """The rule at one right: the `boundary` of the owner and, if they may force the exercise, the `other` side's.

    Where variable `gate` is zero the trade is over. An `exact` rule needs no boundary, as the floor is the advantage.
    """

    basis: Basis
    picked: tuple[int, ...]
    gate: int | None
    exclude: bool
    hedge: Hedge | None = None
    boundary: Boundary | None = None
    other: Boundary | None = None

    @property
    def exact(self) -> bool:
        return self.boundary is None

    def columns(self, stage: Stage, paths: "np.ndarray | None" = None) -> Array:
        """The known values and the basis functions, on `paths` or on all."""
        known, variables = stage.known, _variables(stage, self.picked)
        if paths is not None:
            known, variables = (item.take(paths, axis=1, mode="clip") for item in (known, variables))
        result = aligned(len(known) + self.basis.size(), known.shape[1])
        result[: len(known)] = known
        self.basis(variables, out=result[len(known) :])
        return result

    def possible(self, stage: Stage) -> "np.ndarray":
        """Where the owner's exercise is not ruled out."""
        result = stage.floor < (0.0 if self.exclude else np.inf)
        return result if self.gate is None else result & (stage.variables[self.gate] != 0)

    def forceable(self, stage: Stage) -> "np.ndarray":
        """Where the other side's is not."""
        return stage.counter[1] > (stage.counter[0] if self.exclude else -np.inf)

    def __call__(self, stage: Stage, alive: "np.ndarray | bool" = True) -> Choice:
        """The choice, which counts only where `alive`. The advantage is estimated only where exercise is possible."""
        if self.boundary is None:
            choice = Choice(stage.floor < 0, stage.floor / stage.scale, 0.0)
            return _countered(choice, stage, stage.counter[1] > stage.counter[0]) if len(stage.counter) else choice
        paths, advantage = np.flatnonzero(self.possible(stage) & alive), np.full(stage.scale.size, np.inf)
        advantage[paths] = self.boundary(self.columns(stage, paths))
        choice = Choice(advantage < 0, advantage, self.gain(stage, alive))
        if self.other is None:
            return choice
        paths, wanted = np.flatnonzero(self.forceable(stage) & alive), np.zeros(stage.scale.size, dtype=bool)
        level = stage.counter[0, paths] / stage.scale[paths]
        wanted[paths] = self.other(self.columns(stage, paths), level) > level
        return _countered(choice, stage, wanted)

    def gain(self, stage: Stage, alive: "np.ndarray | bool" = True) -> Array | float:
        if self.hedge is None or not stage.gains.size:
            return 0.0
        parts = stage.known, _variables(stage, self.picked), stage.gains
        if np.count_nonzero(alive) >= _MOSTLY_OVER * np.size(alive):
            gain = self.hedge(*parts)
        else:
            paths, gain = np.flatnonzero(alive), np.zeros(stage.scale.size)
            gain[paths] = self.hedge(*(part.take(paths, axis=1, mode="clip") for part in parts))
        return gain if self.gate is None else gain * (stage.variables[self.gate] != 0)


def _countered(choice: Choice, stage: Stage, wanted: "np.ndarray") -> Choice:
    """With the other side's exercises. If both sides may exercise on the same terms, one of them is sure to."""
    forced = (wanted | ((stage.counter[0] <= 0) & (stage.floor < np.inf))) & ~choice.exercise
    return choice._replace(exercise=choice.exercise | forced, forced=forced)


def _brought(stage: Stage, choice: Choice) -> Array:
    return stage.exercise + stage.counter[0] * choice.forced if len(stage.counter) else stage.exercise


class Outcome(NamedTuple):
    """On each path: the right used (their number, if none), W without hedges, the hedges' gain, and if forced."""

    stops: "np.ndarray"
    value: Array
    hedge: Array
    forced: "np.ndarray"


def follow(rules: Sequence[StageRule], stages: Iterable[Stage], size: int, *, hold_first: bool = False) -> Outcome:
    """Apply the rules along the paths. With `hold_first`, the first right is passed over."""
    stops, alive = np.zeros(size, dtype=np.intp), np.ones(size, dtype=bool)
    value, hedge, forced = np.zeros(size), np.zeros(size), np.zeros(size, dtype=bool)
    for k, (rule, stage) in enumerate(zip(rules, stages, strict=True)):
        choice = rule(stage, alive)
        if k or not hold_first:
            value += _brought(stage, choice) * (alive & choice.exercise)
            if len(stage.counter):
                forced |= alive & choice.forced
            alive &= ~choice.exercise
        value -= stage.lost * alive
        hedge += choice.hedge * alive
        stops += alive
        if not alive.any():
            break
    return Outcome(stops, value, hedge, forced)


def train(stages: Sequence[Stage], options: Regression, *, last_is_known: bool) -> tuple[list[StageRule], Outcome]:
    """The rule at each right, and its outcome on these paths, which is biased by foresight."""
    size = stages[0].scale.size
    outcome = Outcome(np.full(size, len(stages)), np.zeros(size), np.zeros(size), np.zeros(size, dtype=bool))
    rules: list[StageRule] = []
    for k in reversed(range(len(stages))):
        stage = stages[k]
        held = outcome._replace(value=outcome.value - stage.lost)
        rule, choice = _fit(stage, held, len(stages), options, last_is_known and not rules)
        rules.append(rule)
        outcome = Outcome(
            np.where(choice.exercise, k, held.stops),
            np.where(choice.exercise, _brought(stage, choice), held.value),
            np.where(choice.exercise, 0.0, held.hedge + choice.hedge),
            np.where(choice.exercise, choice.forced, held.forced),
        )
    return rules[::-1], outcome


def _fit(stage: Stage, held: Outcome, never: int, options: Regression, exact: bool) -> tuple[StageRule, Choice]:
    gate = _gate(stage, held.value)
    live = slice(None) if gate is None else np.flatnonzero(stage.variables[gate])
    target = (held.value - held.hedge - stage.exercise) / stage.scale
    basis = Basis.fitted(stage.variables[:, live], options.basis, options.degree)
    rule = StageRule(basis, (), gate, options.exclude_suboptimal)
    if exact:
        return rule, rule(stage)
    if options.adaptive_basis and len(stage.candidates):
        rule = _with_best_candidate(rule, stage, target, live, options)
    columns = rule.columns(stage)
    overall, hedge = _fit_with_hedge(rule, stage, columns, target, (held.stops < never) - 2.0 * held.forced, live)
    rule = replace(rule, hedge=hedge)
    target -= rule.gain(stage) / stage.scale

    def boundary(allowed: "np.ndarray", level: Array | float) -> Boundary:
        paths = np.flatnonzero(allowed)
        wide = near = _refit(overall, rule.basis, columns[:, paths], target[paths], _WIDE_POINTS)
        width = 0.0
        if options.double_regression and paths.size:
            distance = np.abs(wide @ columns - level)[paths]
            width = float(np.quantile(distance, _NEAR_SHARE))
            close = paths[distance < width]
            near = _refit(wide, rule.basis, columns[:, close], target[close], _NEAR_POINTS)
        return Boundary(np.stack([wide, near]), width)

    other = boundary(rule.forceable(stage), stage.counter[0] / stage.scale) if len(stage.counter) else None
    rule = replace(rule, boundary=boundary(rule.possible(stage), 0.0), other=other)
    return rule, rule(stage)


def _fit_with_hedge(
    rule: StageRule, stage: Stage, columns: Array, target: Array, exercised: Array, live: "slice | np.ndarray"
) -> tuple[Array, Hedge | None]:
    basis, known = rule.basis, len(stage.known)
    columns, target, gains = columns[:, live], target[live], without_drifts((stage.gains / stage.scale)[:, live])
    if target.size < _POINTS_PER_COLUMN * (known + basis.size(1) + len(gains)):
        return _refit(np.zeros(len(columns)), basis, columns, target, _POINTS_PER_COLUMN), None
    # Paths that look like being exercised now will hold no hedge, so they count for less.
    rough = columns[: known + basis.size(2)]
    advantage = least_squares(np.vstack([rough, gains]), target)[: len(rough)] @ rough
    weights = np.where((advantage < 0) & (stage.floor[live] < 0), _EXERCISED_WEIGHT, 1.0)
    used = known + _affordable(basis, target.size // _POINTS_PER_COLUMN - known)
    variables = _variables(stage, rule.picked)[:, live]
    fit, hedge = fit_hedge(basis, variables, columns[:used], known, gains, target, exercised[live], weights)
    return np.pad(fit, (0, len(columns) - used)), hedge


def _refit(prior: Array, basis: Basis, columns: Array, target: Array, points: int) -> Array:
    """`prior`, corrected on a subset of the paths by as many columns as that subset can support."""
    known = len(columns) - basis.size()
    room = target.size // points
    if target.size < _POINTS_PER_COLUMN * (known + 1):
        return prior
    used = known + _affordable(basis, room)
    return prior + np.pad(least_squares(columns[:used], target - prior @ columns), (0, len(columns) - used))


def _affordable(basis: Basis, room: int) -> int:
    """The number of functions in the whole degrees that fit in `room`, and at least the constant."""
    return max((size for size in map(basis.size, range(basis.degree + 1)) if size <= room), default=1)


def _gate(stage: Stage, value: Array) -> int | None:
    """A variable such as a knock-out flag: wherever it is zero, nothing more is paid."""
    for row, variable in enumerate(stage.variables):
        over = variable == 0
        if _POINTS_PER_COLUMN <= over.sum() < over.size and not (value[over].any() or stage.exercise[over].any()):
            return row
    return None


def _variables(stage: Stage, picked: tuple[int, ...]) -> Array:
    return np.vstack([stage.variables, stage.candidates[list(picked)]]) if picked else stage.variables


def _with_best_candidate(
    rule: StageRule, stage: Stage, target: Array, live: "slice | np.ndarray", options: Regression
) -> StageRule:
    """Add the candidate that most raises the adjusted R² of a quadratic fit, if any does."""

    def unexplained(picked: tuple[int, ...]) -> float:
        variables = _variables(stage, picked)[:, live]
        quadratic = Basis.fitted(variables, "monomial", 2)(variables)
        columns = np.vstack([stage.known[:, live], (stage.gains / stage.scale)[:, live], quadratic])
        residual = target[live] - least_squares(columns, target[live]) @ columns
        freedom = residual.size - len(columns)
        return float(residual @ residual) / freedom if freedom > 0 else math.inf

    picked = min([(), *((row,) for row in range(len(stage.candidates)))], key=unexplained)
    degree = options.degree or rule.basis.degree
    return replace(rule, picked=picked, basis=Basis.fitted(_variables(stage, picked)[:, live], options.basis, degree))
