"""Blocks of paths on which amounts can be evaluated, and the loop that works through them."""

import os
import sys
import time as clock
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

import numpy as np

from qlx.core.contracts.evaluation import Evaluator
from qlx.core.contracts.expressions import Call, Claim, Expression, Market
from qlx.core.dynamics.simulation import Paths, Restart, Simulator
from qlx.core.methods.monte_carlo.history import History
from qlx.core.numerics.arrays import Array
from qlx.core.numerics.normals import REPLICATIONS

T = TypeVar("T")
_UNSHIFTED = 8  # one path in this many is not shifted, which caps every weight at this number
_QUIET_SECONDS = 2.0


class Block:
    """The paths that `normals` give, with `evaluate` for amounts on them.

    `shift`, (steps, factors), is added to most paths' normals, for importance sampling. A deflated amount that is known
    at t must then be multiplied by `weight(t)`.
    """

    def __init__(
        self,
        simulator: Simulator,
        market: Market,
        normals: Array,
        shift: Array | None = None,
        start: Restart | None = None,
    ) -> None:
        self.size = normals.shape[-1]
        self._simulator, self._weights = simulator, None
        if shift is not None:
            # The unshifted paths open each replication's run, as only consecutive Sobol points are evenly spread.
            run = max(self.size // REPLICATIONS, 1)
            moved = np.arange(self.size) % run >= run // _UNSHIFTED
            normals = normals + shift[..., None] * moved
            logs = np.cumsum((shift[:, None] @ normals)[:, 0] - (shift**2).sum(axis=1)[:, None] / 2, axis=0)
            share = moved.mean()
            self._weights = 1 / (1 - share + share * np.exp(np.minimum(logs, 600.0)))
        self.normals = normals
        self.paths = simulator.simulate(normals, start)
        self._market = market
        self.evaluate = Evaluator(market, self.paths.observe)

    def branch(self, time: float, parents: "np.ndarray", normals: Array, history: History) -> "Block":
        """Paths that share the past of paths `parents` up to `time`, and are not shifted after it."""
        result = Block(self._simulator, self._market, normals, start=Restart(self.paths, time, parents))
        result.evaluate = _Inheriting(self._market, result.paths, self, Restart(self.paths, time, parents), history)
        return result

    def weight(self, time: float) -> Array | float:
        steps = 0 if self._weights is None else self._simulator.steps_until(time)
        return self._weights[steps - 1] if steps and self._weights is not None else 1.0

    def weighted(self, values: Array, time: float) -> Array:
        """`values`, known at `time`, times their weights."""
        return values if self._weights is None else values * self.weight(time)

    def total(self, amounts: Mapping[float, Expression]) -> Array:
        """The weighted sum of deflated amounts, each keyed by the time at which it is known."""
        result = np.zeros(self.size)
        for time, amount in amounts.items():
            result += self.weighted(self.evaluate(amount), time)
        return result


class _Inheriting(Evaluator):
    """Takes whatever was known at the restart from the parent block."""

    def __init__(self, market: Market, paths: Paths, parent: Block, start: Restart, history: History) -> None:
        super().__init__(market, paths.observe)
        self._parent, self._start, self._history = parent, start, history

    def _atom(self, atom: Claim | Call) -> Any:
        known = atom.time if isinstance(atom, Claim) else self._history.call_span(atom)[1]
        if known > self._start.time:
            return super()._atom(atom)
        return np.broadcast_to(self._parent.evaluate._atom(atom), self._parent.size)[self._start.parents]


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_blocks(
    task: Callable[[int], T],
    count: int,
    threads: int | None = None,
    *,
    executor: Executor | None = None,
    progress: bool | None = False,
) -> Generator[T, None, None]:
    """task(0), task(1), ... in order, whatever ran them. Only a few are ever ahead, so memory stays flat.

    Closing the generator, or an exception such as Ctrl-C, cancels the rest. With `progress=None` a counter appears once
    a run is long, if someone is watching.
    """
    workers = min(threads or available_threads(), count)
    watched = progress or (progress is None and (sys.stderr.isatty() or "ipykernel" in sys.modules))
    begun, shown = clock.monotonic(), -1
    pending: deque[Future[Any]] = deque()
    # Freeing one large array makes glibc keep the memory of each block for the next, instead of faulting it in again.
    np.empty(4_000_000)
    with ExitStack() as stack:
        if executor is None and workers > 1:
            executor = stack.enter_context(ThreadPoolExecutor(workers, thread_name_prefix="qlx"))
        try:
            for done in range(count):
                while executor and len(pending) < min(2 * workers, count - done):
                    pending.append(executor.submit(task, done + len(pending)))
                result = pending.popleft().result() if executor else task(done)
                percent = 100 * (done + 1) // count
                if watched and percent > shown and (progress or clock.monotonic() - begun > _QUIET_SECONDS):
                    shown = percent
                    print(f"\rqlx: simulating, {percent}%", end="", file=sys.stderr, flush=True)
                yield result
        finally:
            for future in pending:
                future.cancel()
            if shown >= 0:
                print(file=sys.stderr)
