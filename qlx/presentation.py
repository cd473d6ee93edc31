"""One table for text, notebooks and pandas, and the way into matplotlib."""

import html
import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qlx.core.errors import InputError, QlxError

_SHOWN_ROWS = 120


class Column(NamedTuple):
    """`name` is the data frame's. A column with a `format` holds numbers, and is aligned on the right."""

    name: str
    heading: str
    format: str = ""


@dataclass(frozen=True)
class Table:
    """`rows` hold plain values: numbers, strings, `datetime.date`s, or None for an empty cell.

    `summary` holds the lines above the table, each a label and its text, and `notes` those below.
    """

    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    summary: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()

    def cells(self) -> list[list[str]]:
        """The headings and the formatted rows. A long table loses its middle."""
        body = [
            [
                "" if value is None else _formatted(value, column)
                for value, column in zip(row, self.columns, strict=True)
            ]
            for row in self.rows
        ]
        if len(body) > _SHOWN_ROWS:
            body[_SHOWN_ROWS // 2 : -_SHOWN_ROWS // 2] = [["..."] * len(self.columns)]
        return [[column.heading for column in self.columns], *body] if body else []


def _formatted(value: Any, column: Column) -> str:
    return format(value, column.format) if column.format else str(value)


def _aligned(rows: Sequence[Sequence[str]], sides: Sequence[str]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (zip(row, sides, widths, strict=True) for row in rows)
    return "\n".join("  ".join(f"{cell:{side}{width}}" for cell, side, width in line).rstrip() for line in lines)


def _html(rows: Sequence[Sequence[str]], sides: Sequence[str], *, headed: bool) -> str:
    lines = []
    for number, row in enumerate(rows):
        tag = "th" if headed and not number else "td"
        cells = (
            f'<{tag} style="text-align: {"left" if side == "<" else "right"}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f"<table>{''.join(lines)}</table>" if lines else ""


class Tabular:
    """Prints as a table, shows as one in a notebook, and converts to a data frame."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __str__(self) -> str:
        table = self._table()
        sides = [">" if column.format else "<" for column in table.columns]
        blocks = _aligned(table.summary, "<>"), _aligned(table.cells(), sides), "\n".join(table.notes)
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> str:
        table = self._table()
        sides = [">" if column.format else "<" for column in table.columns]
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in table.notes)
        return _html(table.summary, "<>", headed=False) + _html(table.cells(), sides, headed=True) + notes

    def to_frame(self) -> Any:
        """The table as a `pandas.DataFrame`, with the lines above it in `attrs`. It needs the pandas extra."""
        table = self._table()
        frame = extra("pandas", "pandas").DataFrame(list(table.rows), columns=[column.name for column in table.columns])
        frame.attrs.update(table.summary)
        return frame


def extra(module: str, name: str) -> Any:
    """An optional dependency, which the extra called `name` installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise QlxError(f'this needs {module.partition(".")[0]}; install it, or qlx with its "{name}" extra') from None


def plot_axes(ax: Any, title: str, xlabel: str, ylabel: str) -> Any:
    """The user's matplotlib axes, or new ones, labelled."""
    if ax is None:
        ax = extra("matplotlib.pyplot", "plot").subplots(figsize=(8, 4.5), layout="constrained")[1]
    elif not hasattr(ax, "plot"):
        raise InputError(f"ax must be matplotlib axes, not {type(ax).__name__}")
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.3)
    return ax
