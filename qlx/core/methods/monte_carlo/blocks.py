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
from qlx.core.contracts.expressions import Claim, Expression, Market
from qlx.core.dynamics.simulation import Paths, Restart, Simulator
from qlx.core.numerics.arrays import Array

T = TypeVar("T")
_UNSHIFTED = 8  # one path in this many is not shifted, which caps every weight at this number
_QUIET_SECONDS = 2.0


class Block:
    """The paths that `normals` give, with `evaluate` for amounts on them.

    `shift`, (steps, factors), is added to most paths' normals, for importance sampling. A deflated amount that is known
    at t must then be multiplied by `weight(t)`. Paths that branch off `parent` at `start` take their past from it.
    """

    def __init__(
        self,
        simulator: Simulator,
        market: Market,
        normals: Array,
        shift: Array | None = None,
        parent: "tuple[Block, float, np.ndarray] | None" = None,
    ) -> None:
        self.size = normals.shape[-1]
        self._simulator, self._weights = simulator, None
        if shift is not None:
            moved = np.arange(self.size) // 2 % _UNSHIFTED > 0
            normals = normals + shift[..., None] * moved
            logs = np.cumsum((shift[:, None] @ normals)[:, 0] - (shift**2).sum(axis=1)[:, None] / 2, axis=0)
            share = moved.mean()
            self._weights = 1 / (1 - share + share * np.exp(np.minimum(logs, 600.0)))
        self.normals = normals
        paths = simulator.simulate(normals, parent and Restart(parent[0].paths, *parent[1:]))
        self.paths: Paths = paths

        def observe(claim: Claim) -> Array:
            if parent and claim.time < parent[1]:
                return parent[0].paths.observe(claim)[parent[2]]
            return paths.observe(claim)

        self.evaluate = Evaluator(market, observe)

    def weight(self, time: float) -> Array | float:
        steps = 0 if self._weights is None else self._simulator.steps_until(time)
        return self._weights[steps - 1] if steps and self._weights is not None else 1.0

    def total(self, amounts: Mapping[float, Expression]) -> Array:
        """The weighted sum of deflated amounts, each keyed by the time at which it is known."""
        result = np.zeros(self.size)
        for time, amount in amounts.items():
            result += self.evaluate(amount) * self.weight(time)
        return result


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
