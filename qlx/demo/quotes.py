"""Quotes files: one `date KEY value` to a line, as the Open Source Risk Engine writes them."""

import codecs
import datetime
import math
import re
from dataclasses import dataclass
from pathlib import Path

from qlx.core.errors import InputError

MAX_BYTES = 50_000_000
_KEY = re.compile(r"(?<![A-Za-z_])[A-Za-z_]+/[A-Za-z_][A-Za-z0-9_/.:#+-]*")
_BLANK, _SEPARATORS = " \t\"'\u00a0\u202f\ufeff", ",;|"
_PADDING = _BLANK + _SEPARATORS
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00(?:\.0+)?)?Z?$")
_NAMED_MONTH = ("%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y", "%d-%b-%y", "%d%b%Y")
_REMEDY = "each line must be: date KEY value"


@dataclass(frozen=True)
class Quotes:
    """The values of one date, by upper-case key."""

    date: datetime.date
    values: dict[str, float]

    def __getitem__(self, key: str) -> float:
        if key not in self.values:
            raise InputError(f"the quotes lack {key}; add it")
        return self.values[key]

    def under(self, prefix: str, suffix: str = "") -> dict[str, float]:
        """The values whose keys are prefix + rest + suffix, by that rest."""
        found = {
            key[len(prefix) : len(key) - len(suffix)]: value
            for key, value in self.values.items()
            if key.startswith(prefix) and key.endswith(suffix)
        }
        if not found:
            raise InputError(f"the quotes have no {prefix}...{suffix}; add them")
        return found


def read_quotes(path: str | Path) -> Quotes:
    """Read a file in UTF-8, or UTF-16 with a byte-order mark. Anything unclear is an error that names its line.

    Fields are separated by spaces, tabs, commas, semicolons or bars. A numeric date is year first or day first; with
    slashes, which Americans write month first, it must be unambiguous. Lines that start with # and headings above
    the first quote are ignored.
    """
    date, first = None, 0
    values: dict[str, float] = {}
    for number, raw in enumerate(_decode(Path(path)).splitlines(), start=1):
        line = raw.strip(_PADDING)
        if not line or line.startswith("#"):
            continue
        key = _KEY.search(line)
        if key is None and date is None and not line[0].isdigit():
            continue
        try:
            if key is None:
                raise ValueError(f"no key such as FX/RATE/EUR/USD in {line[:60]!r}; {_REMEDY}")
            day = _parse_date(line[: key.start()].strip(_PADDING))
            # Only the separator that came before the key may follow it: ",03" is otherwise a decimal comma.
            separator = line[: key.start()].rstrip(_BLANK)[-1:]
            rest = line[key.end() :].lstrip(_BLANK)
            value = _parse_value(rest.removeprefix(separator if separator in _SEPARATORS else "").lstrip(_BLANK))
            if date is None:
                date, first = day, number
            if day != date:
                raise ValueError(f"the date is {day}, but line {first} has {date}; keep one date in a file")
            if values.setdefault(key[0].upper(), value) != value:
                raise ValueError(f"{key[0]} is given twice, with different values; keep one")
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if date is None:
        raise InputError(f"{path} holds no quotes; {_REMEDY}")
    return Quotes(date, values)


def _decode(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_BYTES:,} bytes; keep one date in a file")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Quotes are ASCII, so a legacy code page can only affect comments; elsewhere the line is refused.
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}, line {text[: text.index(chr(0))].count(chr(10)) + 1}: not text; save it as UTF-8")
    return text.rstrip("\x1a")


def _parse_date(text: str) -> datetime.date:
    plain = _MIDNIGHT.sub("", text)
    parts = re.split(r"[-/., ]+", plain)
    formats: tuple[str, ...] = _NAMED_MONTH
    if re.fullmatch(r"(19|20|21)\d{6}", plain):
        formats = ("%Y%m%d",)
    elif all(part.isdigit() for part in parts):
        formats = ("%Y-%m-%d",) if len(parts[0]) == 4 else ("%d-%m-%Y", "%m-%d-%Y") if "/" in plain else ("%d-%m-%Y",)
    readings = set()
    for form in formats:
        try:
            readings.add(datetime.datetime.strptime("-".join(parts), form).date())
        except ValueError:
            continue
    if len(readings) != 1 or not 1950 < min(readings).year < 2130:
        cause = "could be day first or month first" if len(readings) > 1 else "is not a date that can be read"
        raise ValueError(f"{text!r} {cause}; write it as year-month-day, such as 2025-09-30")
    return readings.pop()


def _parse_value(text: str) -> float:
    plain = text.replace("\u2212", "-")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
        raise ValueError(f"the value {text!r} is not a plain number; write one decimal with a point, such as 0.0325")
    return float(plain)
