"""The main job, and the quotes files that it reads."""

import datetime
from pathlib import Path

import pytest
import QuantLib as ql

import qlx
from qlx.demo.bermudan import calibrate_and_price, main
from qlx.demo.illustrative import illustrative_quotes
from qlx.demo.market import EurUsdMarket
from qlx.demo.quotes import read_quotes

PLAIN = "30-09-2025 FX/RATE/EUR/USD 1.17\n30-09-2025 CC_BASIS_SWAP/BASIS_SPREAD/USD/1D/EUR/1D/2Y -.0005\n"
VALUES = {"FX/RATE/EUR/USD": 1.17, "CC_BASIS_SWAP/BASIS_SPREAD/USD/1D/EUR/1D/2Y": -0.0005}
DATES = ["2025-09-30", "20250930", "30.09.2025", "9/30/2025", "30/09/2025", "30 Sep 2025", "September 30, 2025"]


def read(folder, data):
    (folder / "quotes.txt").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_quotes(folder / "quotes.txt")


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        f"# café\n{PLAIN}".encode("cp1252"),
        PLAIN.replace("\n", "\r\n\r\n"),
        f"Date Key Value\n{PLAIN}{PLAIN}",
        *(PLAIN.replace(" ", separator) for separator in ("\t", ",", " ; ", "|", '","')),
        *(PLAIN.replace("30-09-2025", spelling) for spelling in DATES),
    ],
)
def test_other_spellings_give_the_same_quotes(tmp_path, data):
    quotes = read(tmp_path, data)
    assert (quotes.date, quotes.values) == (datetime.date(2025, 9, 30), VALUES)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("30-09-2025 FX/RATE/EUR/GBP 0,87", "not a plain number"),
        ("30-09-2025;FX/RATE/EUR/GBP;,87", "not a plain number"),
        ("30-09-2025 FX/RATE/EUR/GBP ,87", "not a plain number"),
        ("30-09-2025 FX/RATE/EUR/GBP NaN", "not a plain number"),
        ("01/10/2025 FX/RATE/EUR/GBP 0.87", "day first or month first"),
        ("29-09-2025 FX/RATE/EUR/GBP 0.87", "one date"),
        ("30-09-2025 FX/RATE/EUR/USD 1.18", "twice"),
        ("30-09-2025 0.87", "no key"),
    ],
)
def test_an_unclear_line_is_named(tmp_path, line, cause):
    with pytest.raises(qlx.InputError, match=f"line 3: .*{cause}"):
        read(tmp_path, PLAIN + line)


def test_the_example_file_holds_the_embedded_quotes():
    assert read_quotes(Path(__file__).parents[1] / "examples" / "illustrative_quotes.txt") == illustrative_quotes()


def test_the_main_job_prints_fit_price_and_probabilities(capsys, tmp_path):
    assert main([]) == 0
    output = capsys.readouterr().out
    assert all(word in output for word in ("Illustrative", "Market vol", "EURUSD", "NPV", "Survival"))
    read(tmp_path, PLAIN)
    assert main([str(tmp_path / "quotes.txt")]) == 1
    assert "IR_SWAP/RATE/USD/SOFR" in capsys.readouterr().err


def test_the_snapshot_bootstraps_and_calibrates(snapshot):
    quotes = read_quotes(snapshot)
    report, result = calibrate_and_price(quotes)
    assert len(report.fits) == 24
    assert report.max_error < 0.01e-4
    assert result.error_estimate < 0.05e-4 * 11.7e6
    market = EurUsdMarket(quotes)
    curves = market.usd_curve, market.estr_curve, market.eur_curve
    zeros = [curve.zeroRate(10.0, ql.Continuous).rate() for curve in curves]
    assert zeros == pytest.approx([0.03658, 0.02511, 0.02432], abs=1.5e-5)


@pytest.mark.parametrize("prefix", ["IR_SWAP/RATE/USD/", "CC_BASIS_SWAP/", "FX_OPTION/", "SWAPTION/RATE_NVOL/EUR/"])
def test_quotes_that_end_before_the_trade_are_refused(tmp_path, prefix):
    values = illustrative_quotes().values
    kept = [key for key in values if not (key.startswith(prefix) and ("10Y" in key or "12Y" in key))]
    quotes = read(tmp_path, "\n".join(f"2025-06-16 {key} {values[key]}" for key in kept))
    with pytest.raises(qlx.InputError, match=f"{prefix}.* do not reach"):
        calibrate_and_price(quotes)
