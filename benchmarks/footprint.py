"""Memory over 10,000 instruments, and the time to import. Run `python -m benchmarks.footprint`. Linux only."""

import gc
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import QuantLib as ql

import qlx
from benchmarks.harness import finish, target
from tests.reference import DAY_COUNT, EUR, TODAY, USD, Market, bermudan, schedule

ROUNDS, WARM_UP = 10_000, 500
# The parts of scipy that qlx imports. scipy loads each only on demand, so `import scipy` alone would be no baseline.
DEPENDENCIES = "QuantLib, numpy, " + ", ".join(
    f"scipy.{name}" for name in ("integrate", "interpolate", "linalg", "ndimage", "optimize", "sparse", "special")
)


def resident_megabytes():
    gc.collect()
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmRSS")) / 1024


def growth(build, engine):
    """Megabytes gained while the model and the engine live on, and each instrument differs from the last."""
    for number in range(WARM_UP + ROUNDS):
        if number == WARM_UP:
            before = resident_megabytes()
        instrument = build(0.03 + 1e-7 * number)
        instrument.setPricingEngine(engine)
        instrument.NPV()
    return resident_megabytes() - before


def import_seconds(*baselines):
    """The CPU time of `import qlx` after each of `baselines`: the least of five new processes.

    Bytecode is cached, as it is in an installed package, whatever this environment says.
    """
    code = "import time, {}; start = time.process_time(); import qlx; print(time.process_time() - start)"
    with TemporaryDirectory() as cache:
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        commands = [[sys.executable, "-c", code.format(first)] for first in baselines]
        return [min(float(subprocess.check_output(c, env=environment)) for _ in range(5)) for c in commands]


if __name__ == "__main__":
    own, with_scipy = import_seconds(DEPENDENCIES, "QuantLib, numpy, scipy")
    target("seconds that `import qlx` adds to its dependencies", own, at_most=0.3)
    print(f"     counting the parts of scipy that it loads, {with_scipy:.2f} s")

    ql.Settings.instance().evaluationDate = TODAY
    market = Market()
    rollback, exact = qlx.RollbackEngine(market.usd), qlx.AnalyticEngine(market.model)

    def swap_option(rate):
        return qlx.SwapOption(market.swap(end=2028, rate=rate), bermudan(2028))

    def structured_swap(rate):
        def payoff(period, observed):
            return rate * observed.fx(EUR, USD, period.start)

        return qlx.StructuredSwap(receive=qlx.StructuredLeg(schedule(2028), 1e6, USD, payoff, day_counter=DAY_COUNT))

    def stock_swaption(rate):
        return ql.Swaption(market.swap(end=2028, rate=rate), bermudan(2028))

    target("MB gained over 10,000 SwapOptions", growth(swap_option, rollback), at_most=1)
    target("MB gained over 10,000 StructuredSwaps", growth(structured_swap, exact), at_most=1)
    with qlx.install():
        target("MB gained over 10,000 stock swaptions", growth(stock_swaption, rollback), at_most=1)
    finish()
