"""Laziness, `install()`, lifetimes and pickling."""

import gc
import pickle
import subprocess
import sys
import weakref

import pytest
import QuantLib as ql

import qlx
from tests import reference as ref
from tests.reference import USD, VALUES, Market, bermudan, date, flat


def priced(trade, model):
    trade.setPricingEngine(qlx.RollbackEngine(model))
    return trade


def composite(instrument, weight=2.0):
    result = ql.CompositeInstrument()
    result.add(instrument, weight)
    return result


def test_a_result_is_kept_until_something_changes():
    rate, volatility, spot, correlation = (ql.SimpleQuote(x) for x in (0.03, 0.01, 1.1, 0.5))

    def build(r, v, s, c):
        market = Market(usd_rate=r, volatilities=(v, 0.008, 0.1), spot=s, correlations=(c, -0.2, 0.3))
        return priced(market.option(end=2029), market.model)

    option = build(rate, ql.QuoteHandle(volatility), ql.QuoteHandle(spot), correlation)
    book, first = composite(option), option.result()
    assert option.result() is first
    for quote in (rate, volatility, spot, correlation):
        before = book.NPV()
        quote.setValue(quote.value() * 1.05)
        rebuilt = build(*(item.value() for item in (rate, volatility, spot, correlation)))
        assert book.NPV() == pytest.approx(2 * rebuilt.NPV(), rel=1e-12)
        assert book.NPV() != before


def test_relinking_and_moving_the_date_equal_rebuilding():
    def build(discount, forecast):
        ibor, periods = ref.index(USD, forecast), ref.schedule()
        swap = ql.VanillaSwap(ql.Swap.Payer, 1e6, periods, 0.03, ref.DAY_COUNT, periods, ibor, 0, ref.DAY_COUNT)
        return priced(
            qlx.SwapOption(swap, bermudan()), qlx.LinearGaussMarkov(USD, discount, reversion=0, volatility=0.01)
        )

    handles = [ql.RelinkableYieldTermStructureHandle(flat(0.03).currentLink()) for _ in range(2)]
    book = composite(build(*handles), 1.0)
    book.NPV()
    handles[0].linkTo(flat(0.02).currentLink())
    assert book.NPV() == pytest.approx(build(flat(0.02), flat(0.03)).NPV(), rel=1e-12)
    handles[1].linkTo(flat(0.026).currentLink())
    assert book.NPV() == pytest.approx(build(flat(0.02), flat(0.026)).NPV(), rel=1e-12)
    ql.Settings.instance().evaluationDate = date(2027, 6)
    assert book.NPV() == pytest.approx(build(flat(0.02), flat(0.026)).NPV(), rel=1e-12)


def test_new_parameters_and_engines_reach_cpp_callers(market):
    option = priced(market.trade("S1"), market.model)
    book = composite(option, 1.0)
    assert book.NPV() == pytest.approx(VALUES["S1"], abs=0.2)
    assert market.model.params() == [0.03, 0.01, 0.02, 0.008, 0.1]
    market.usd.setParams([0.03, 0.005])
    assert book.NPV() < 0.6 * VALUES["S1"]
    priced(option, Market().usd)
    assert book.NPV() == pytest.approx(VALUES["S1"], abs=0.2)


def test_a_frozen_instrument_keeps_its_value():
    rate = ql.SimpleQuote(0.03)
    market = Market(usd_rate=rate)
    option = priced(market.trade("S1"), market.usd)
    before = option.NPV()
    option.freeze()
    rate.setValue(0.04)
    assert option.NPV() == before
    option.unfreeze()
    assert option.NPV() > before


def test_temporaries_may_be_deleted_and_nothing_leaks():
    def build():
        market = Market(volatilities=(qlx.PiecewiseConstant([date(2030)], [ql.makeQuoteHandle(0.01)] * 2), 0.008, 0.1))
        return composite(priced(market.trade("S1"), market.usd)), weakref.ref(market.usd)

    book, model = build()
    gc.collect()
    assert book.NPV() == pytest.approx(2 * VALUES["S1"], abs=0.4)
    del book
    gc.collect()
    assert model() is None


def test_errors_arrive_as_themselves_and_clear_with_their_cause(market):
    volatility = ql.SimpleQuote(0.01)
    option = market.trade("S1")
    with pytest.raises(qlx.InputError, match="no pricing engine"):
        option.NPV()
    with pytest.raises(qlx.InputError, match="needs a qlx engine"):
        option.setPricingEngine(ql.DiscountingSwapEngine(market.usd_curve))
    priced(option, qlx.LinearGaussMarkov(USD, market.usd_curve, reversion=0.03, volatility=volatility)).NPV()
    volatility.setValue(-0.01)
    with pytest.raises(qlx.InputError, match="USD volatility"):
        option.NPV()
    with pytest.raises(RuntimeError):
        composite(option).NPV()
    volatility.setValue(0.01)
    assert option.NPV() == pytest.approx(VALUES["S1"], abs=0.2)


def test_install_and_its_undo():
    rate = ql.SimpleQuote(0.03)
    market = Market(usd_rate=rate)
    swaption, before = ql.Swaption(market.swap(), bermudan()), dict(vars(ql.Instrument))
    theirs = ql.FdHullWhiteSwaptionEngine(ql.HullWhite(market.usd_curve, 0.03, 0.01), 20, 20)
    swaption.setPricingEngine(theirs)
    their_value = swaption.NPV()
    with pytest.raises(TypeError):
        priced(swaption, market.usd)
    with qlx.install():
        assert priced(swaption, market.usd).NPV() == pytest.approx(VALUES["S1"], abs=0.2)
        assert swaption.errorEstimate() < 0.2
        with pytest.raises(RuntimeError, match="null pricing engine"):
            composite(swaption).NPV()
        rate.setValue(0.04)
        assert swaption.NPV() > 1.5 * VALUES["S1"]
        rate.setValue(0.03)
        swaption.setPricingEngine(theirs)
        assert swaption.NPV() == pytest.approx(their_value)
        priced(swaption, market.usd)
    assert dict(vars(ql.Instrument)) == before
    with pytest.raises(RuntimeError, match="null pricing engine"):
        swaption.NPV()


def test_a_frozen_job_prices_alike_in_another_process():
    market = Market()
    ref.index(USD, market.usd_curve).addFixing(date(2027), 0.04)
    ql.Settings.instance().evaluationDate = date(2027, 6)
    engine = qlx.RollbackEngine(market.model)
    trades = market.trade("X1"), qlx.CancellableSwap(market.swap(), bermudan())
    script = (
        "import pickle, sys, QuantLib as ql\n"
        "before = dict(vars(ql.Instrument)), ql.Settings.instance().evaluationDate\n"
        "results = [job.price() for job in pickle.load(sys.stdin.buffer)]\n"
        "assert before == (dict(vars(ql.Instrument)), ql.Settings.instance().evaluationDate)\n"
        "pickle.dump(results, sys.stdout.buffer)"
    )
    jobs = pickle.dumps([engine.freeze(trade) for trade in trades])
    run = subprocess.run([sys.executable, "-c", script], input=jobs, capture_output=True, check=True, timeout=120)
    for theirs, ours in zip(pickle.loads(run.stdout), map(engine.price, trades), strict=True):
        assert theirs.npv == pytest.approx(ours.npv, rel=1e-12)
        assert theirs.exercise_probabilities == pytest.approx(ours.exercise_probabilities)
