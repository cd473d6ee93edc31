"""Every public call refuses bad arguments by name, or gives finite numbers. tests/sweep holds the tables."""

import gc
import inspect
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.sweep.calls import NOT_CALLED, calls
from tests.sweep.run import outcome, target


def public_methods(kind):
    for name, method in inspect.getmembers(kind, inspect.isroutine):
        function = getattr(method, "__func__", method)
        if not name.startswith("_") and getattr(function, "__module__", "").startswith("qlx"):
            yield function, len(inspect.signature(method).parameters) - (function is method)


def test_the_table_has_every_public_name_and_every_method_that_takes_arguments():
    public = [getattr(qlx, name) for name in qlx.__all__]
    methods = {method for kind in public if inspect.isclass(kind) for method, count in public_methods(kind) if count}
    wanted = methods | {item for item in public if item.__name__ not in NOT_CALLED}
    assert {item.__qualname__ for item in wanted - {target(call) for _, call in calls()}} == set()


def test_the_valid_calls_give_finite_numbers():
    for _, call in calls():
        assert np.isfinite(outcome(call, call.arguments)).all(), target(call)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limit on address space")
def test_each_bad_argument_is_refused_or_harmless():
    """In a process of its own, so that a crash or a runaway allocation fails this test and no other."""
    environment = {**os.environ, "MPLBACKEND": "Agg", "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}
    command, root = [sys.executable, "-X", "faulthandler", "-m", "tests.sweep"], Path(__file__).parents[1]
    run = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True, timeout=900)
    lines = run.stdout.splitlines()
    assert [line for line in lines if line.startswith("FAULT")] == []
    assert run.returncode == 0, f"at {lines[-1:]}: {run.stderr}"
    assert len(lines) > 10_000


def fragile(value):
    """The parts of an argument that the user may change, or that may point into an object which the user drops."""
    if isinstance(value, Mapping | list | tuple):
        for item in [*value, *value.values()] if isinstance(value, Mapping) else value:
            yield from fragile(item)
    if isinstance(value, dict | list | np.ndarray | ql.Date | ql.Period | ql.Calendar | ql.DayCounter | ql.Schedule):
        yield value


def test_no_call_keeps_an_argument_that_can_change_or_dangle(request):
    gc.freeze()  # so that collections are quick
    request.addfinalizer(gc.unfreeze)
    kept = set()
    for _, call in calls():
        parts = [(name, part) for name, value in call.arguments.items() for part in fragile(value)]
        gc.collect()
        before = [sys.getrefcount(item[1]) for item in parts]
        result = call.function(**call.arguments)
        gc.collect()
        after = [sys.getrefcount(item[1]) for item in parts]
        kept |= {f"{target(call).__qualname__}({p[0]})" for p, a, b in zip(parts, before, after, strict=True) if b > a}
        del result
    assert kept == set()
