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


def import_seconds():
    """The CPU time of `import qlx` after its dependencies: the least of five new processes.

    Bytecode is cached, as it is in an installed package, whatever this environment says.
    """
    code = "import time, QuantLib, numpy, scipy; t = time.process_time(); import qlx; print(time.process_time() - t)"
    with TemporaryDirectory() as cache:
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        return min(float(subprocess.check_output([sys.executable, "-c", code], env=environment)) for _ in range(5))


if __name__ == "__main__":
    target("seconds that `import qlx` adds to its dependencies", import_seconds(), at_most=0.3)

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
