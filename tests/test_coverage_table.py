"""The table of trades by engine and model in docs/trades.md is true, cell by cell."""

import re
from itertools import product
from pathlib import Path

import pytest

import qlx
from tests.coverage_table import ENGINES, MODEL_GAPS, MODELS, ROWS

PAGE = (Path(__file__).parents[1] / "docs" / "trades.md").read_text("utf-8")
LINES = re.findall(r"^\|.*\|$", PAGE.split("## Trades by engine and model")[1].split("\n## ")[0], re.MULTILINE)
HEADER, _, *BODY = ([cell.strip() for cell in line.strip("|").split("|")] for line in LINES)
COLUMNS = [tuple(cell.split()) for cell in HEADER[1:]]
TABLE = {row[0]: dict(zip(COLUMNS, row[1:], strict=True)) for row in BODY}


def price(trade, model, engine):
    """The value, and its standard error if it is simulated."""
    result = ENGINES[engine](MODELS[model]()).price(trade)
    return result.npv, result.error_estimate if engine == "Lsm" else 0.0


def test_the_table_has_every_row():
    assert list(TABLE) == list(ROWS)


@pytest.mark.parametrize(("model", "engine"), [pair for pair in product(MODELS, ENGINES) if pair not in COLUMNS])
def test_a_pair_without_a_column_is_refused(model, engine):
    with pytest.raises(qlx.UnsupportedError):
        price(ROWS["Bermudan swaption"](), model, engine)


@pytest.mark.parametrize("name", TABLE)
def test_a_row(name):
    """Each yes gives the value of the row's first one, within the errors and the models' difference."""
    trade, first = ROWS[name](), None
    for (model, engine), cell in TABLE[name].items():
        if cell != "yes":
            assert cell == "–"
            with pytest.raises(qlx.UnsupportedError):
                price(trade, model, engine)
            continue
        npv, error = price(trade, model, engine)
        first = first or (npv, error)
        assert npv == pytest.approx(first[0], abs=MODEL_GAPS[model] + 4 * (error + first[1])), (model, engine)
