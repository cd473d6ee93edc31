"""Tables, data frames and pictures hold the objects' own numbers."""

import math
import sys

import pytest
import QuantLib as ql

import qlx
from tests.reference import date


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_text_notebooks_and_frames(market):
    pytest.importorskip("pandas")
    trade, engine = market.trade("S1"), qlx.RollbackEngine(market.usd)
    result, risk = engine.price(trade), qlx.risk_report(trade, engine, measures=["vega"])
    report = market.usd.calibrate(market.usd.coterminal_basket(trade, 0.009))
    for item, text in (
        (result, "50,418.9"),
        (risk, "USD volatility"),
        (report, "0.9000%"),
        (market.model, "EURUSD spot"),
    ):
        assert text in str(item)
        assert text in item._repr_html_()
        assert repr(item).startswith(f"<qlx.{type(item).__name__}")
    assert result.to_frame()["exercise"].tolist() == result.exercise_probabilities.tolist()
    assert report.to_frame()["model_volatility"].tolist() == pytest.approx([0.009] * 9)
    assert risk.to_frame()["value"].sum() == risk.total("vega")
    assert market.usd.to_frame()["value"].tolist() == market.usd.params()


def test_a_missing_extra_is_named(market, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(qlx.QlxError, match='"pandas" extra'):
        market.usd.to_frame()


def test_the_last_exercise_boundary_is_the_strike(market, ax):
    qlx.RollbackEngine(market.model).plot_exercise_boundary(market.trade("S1"), ax=ax)
    rates = ax.lines[0].get_ydata()
    assert rates[-1] == pytest.approx(100 * math.log(1.03), abs=0.03)
    assert all(rates[:-1] > rates[1:])


def test_the_boundary_of_a_cross_currency_trade_is_an_fx_rate(market, ax):
    qlx.FdEngine(market.model).plot_exercise_boundary(market.option(exercise=ql.EuropeanExercise(date(2034))), ax=ax)
    assert ax.get_ylabel() == "USD per EUR"
    assert ax.lines[0].get_ydata()[0] == pytest.approx(1.1, abs=0.02)


def test_probabilities_and_calibration_are_drawn(market, ax):
    result = qlx.RollbackEngine(market.usd).price(market.trade("S1"))
    assert [bar.get_height() for bar in result.plot(ax=ax).patches] == pytest.approx(
        100 * result.exercise_probabilities
    )
    ax.clear()
    market.usd.calibrate(market.usd.coterminal_basket(market.trade("S1"), 0.009)).plot(ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx([0.9] * 9)


def test_convergence_is_drawn(market, ax):
    trade, simulation = market.trade("S1"), qlx.LsmEngine(market.usd, paths=512, training_paths=512)
    errors = qlx.FdEngine(market.usd).plot_convergence(trade, ax=ax).lines[0].get_ydata()
    assert abs(errors[0]) > 3 * abs(errors[4]) > 0
    ax.clear()
    assert simulation.plot_convergence(trade, ax=ax).lines[0].get_ydata()[-1] == simulation.price(trade).npv
