"""Makes the calls, and says what is wrong with each outcome."""

import dataclasses
import inspect
import re
import signal
import traceback
import warnings
from collections.abc import Mapping
from numbers import Real

import numpy as np
import QuantLib as ql

import qlx
from tests.sweep.calls import calls
from tests.sweep.sizes import oversized
from tests.sweep.values import spoilt

HANG = 5.0  # CPU seconds. It only stops a runaway: an ordinary case takes a millisecond.
# What messages call an argument, where that is not its own name.
WORDS = {
    **dict.fromkeys(("first", "second", "value", "condition", "if_true", "if_false"), "a constant in a cash flow"),
    **dict.fromkeys(
        ("optionlet_volatility", "swaption_volatility", "spread_volatilities", "volatilities"), "volatility"
    ),
    **dict.fromkeys(("x", "x0"), "the state"),
    **dict.fromkeys(("curves", "key", "market_prices_of_risk"), "default curve|not one of the|price of risk"),
    **dict.fromkeys(("histories", "implied"), "history|tenor|forward rate|quotes|helpers"),
    "butterflies": "butterfly",
    "factor": "the report has no",
    "fx_fixings": "fixings of EURUSD",
    "oas": "spread",
    "options": "floor|benchmark|smoothness|dates",
    "quotes": "helpers",
    "sizes": "jump",
    "spread_reversions": "reversion",
    "step_density": "densities",
    "t0": "the time",
    "volatility": "smile",
    "yts": "the curve at a basis",
}
ACCEPTABLE = {("name", "text"), ("threshold", "inf"), ("own_threshold", "inf")}


def target(call):
    """The public class or function that `call` stands for."""
    function = call.method or call.function
    return getattr(function, "__func__", function)


def arguments(call):
    """The call's own arguments, and the defaults of the others."""
    parameters = inspect.signature(call.function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty} | call.arguments


def outcome(call, given):
    result = call.function(**given)
    return numbers(call.use(result) if call.use else result)


def numbers(result):
    """All the numbers in a result."""
    if isinstance(result, Real | np.ndarray):
        return np.ravel(result).tolist()
    if isinstance(result, qlx.Result):
        result = result.npv, result.exercise_probabilities
    elif isinstance(result, qlx.Exposure):
        result = result.values, result.discounted_expected_exposure
    elif isinstance(result, ql.Matrix):
        result = [result[row][0] for row in range(result.rows())]
    elif dataclasses.is_dataclass(result):
        result = [value for name, value in vars(result).items() if not name.startswith("_")]
    if isinstance(result, Mapping):
        result = list(result.values())
    return [x for item in result for x in numbers(item)] if isinstance(result, list | tuple | ql.Array) else []


def _settings():
    settings = ql.Settings.instance()
    return settings.evaluationDate, settings.includeReferenceDateEvents, settings.includeTodaysCashFlows


def _hang(*_):
    raise TimeoutError(f"still running after {HANG:g} s")


def fault(world, call, name, value, junk):
    """What is wrong with the outcome of giving `value` as `name`, if anything."""
    before = _settings()
    signal.signal(signal.SIGPROF, _hang)
    signal.setitimer(signal.ITIMER_PROF, HANG)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", qlx.QlxWarning)
            found = outcome(call, {**call.arguments, name: value})
    except qlx.QlxError as error:
        if world.reset() or _settings() != before:
            return f"changed a model or a setting, and raised: {error}"
        words = name.removesuffix("s").replace("_", "[_ ]") + "|" + WORDS.get(name, name)
        return f"does not name it: {error}" if junk and not re.search(words, str(error), re.IGNORECASE) else None
    except Exception as error:
        ours = [frame for frame in traceback.extract_tb(error.__traceback__) if "/qlx/" in frame.filename]
        where = f" at {ours[-1].filename.rpartition('/qlx/')[2]}:{ours[-1].lineno}" if ours else ""
        return f"{type(error).__name__}{where}: {' '.join(str(error).split())[:100]}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        world.reset()
    if junk:
        return "accepted"
    return None if np.isfinite(found).all() else "gives a number that is not finite"


def cases():
    """Each as a label and the arguments of `fault`."""
    for world, call in calls():
        for name, good in arguments(call).items():
            for label, value, junk in spoilt(good, world.others):
                refused = junk and (name, label) not in ACCEPTABLE
                yield f"{target(call).__qualname__}({name}={label})", world, call, name, value, refused
    for name, call in oversized(world):
        yield f"{target(call).__qualname__}({name}=oversized)", world, call, name, call.arguments[name], True
