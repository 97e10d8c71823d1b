"""What people mean by what they type in a cell."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable

Cell = str | int | float | bool | None
Grid = list[tuple[int, list[Cell]]]
"""The rows that are not empty, each with its number in the file."""

_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<null>", "-", "–", "—", "."})
_UNPRINTABLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")
_YES = ("yes", "y", "true", "t", "1", "present", "occupied", "connected", "detected")
_NO = ("no", "n", "false", "f", "0", "absent", "unoccupied", "empty", "vacant", "isolated", "disconnected")
_FLAGS = dict.fromkeys(_YES, True) | dict.fromkeys((*_NO, "not occupied", "not connected", "not detected"), False)
_CURRENCY = re.compile(r"(?:us|ca|c|au|a|nz|r)?\$|[€£¥]|(?<![a-z])(?:usd|cad|aud|nzd|eur|gbp|chf|sek|nok|dkk|kr)\b\.?")


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN_NUMBER = re.compile(r"-?(0\.\d+|\d{1,99}(\.\d\d?|\.\d{4,})?)")  # The usual case, and never ambiguous.


def _plain(cell: Cell) -> str:
    text = str(cell)
    return (text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")).strip().casefold()


def is_missing(cell: Cell) -> bool:
    """True for a blank, and for NA in its usual spellings."""
    return cell is None or _plain(cell) in _MISSING


def as_text(cell: Cell) -> str | None:
    """The cell as a label: 007 stays 007, and a whole number stored as 7.0 is 7."""
    if is_missing(cell):
        return None
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(unicodedata.normalize("NFC", _UNPRINTABLE.sub("", str(cell))).split()) or None


def as_flag(cell: Cell) -> bool | None:
    """Yes or no, in any usual spelling. Raises ValueError for anything else."""
    if is_missing(cell):
        return None
    word = re.sub(r"[.,]0*$", "", _plain(cell))
    if word not in _FLAGS:
        raise ValueError("is neither yes nor no", "Write yes or no (or 1 or 0)")
    return _FLAGS[word]


def readings(cell: Cell) -> dict[str, float]:
    """The number that a cell stands for, under each decimal mark with which it makes sense."""
    text = _plain(cell)
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if spelling.fullmatch(text):
            found[mark] = float(re.sub(rf"[^-+\de{mark}]", "", text).replace(",", "."))
    return found


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that these cells give away: 12,5 shows a comma, but 1,250 shows nothing."""
    spelled = (readings(cell) for cell in set(cells) if isinstance(cell, str))
    return {mark for found in spelled if len(found) == 1 for mark in found}


def as_number(cell: Cell, marks: Callable[[], set[str]]) -> float | None:
    """A finite number. `marks` gives the file's decimal mark, which settles 1.250. Raises ValueError otherwise."""
    if is_missing(cell):
        return None
    if isinstance(cell, str) and _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    found = readings(cell) if isinstance(cell, str) else {".": float(cell or 0)}
    values = set(found.values())
    if len(values) > 1 and len(marks()) == 1:
        values = {found[mark] for mark in marks()}
    if len(values) > 1:
        raise ValueError(f"could mean {min(values):g} or {max(values):g}", "Write it without a thousands separator")
    if not values or not math.isfinite(number := values.pop()):
        raise ValueError("is not a number", "Write a plain number with no unit, or leave the cell empty")
    return number


def split_percent(cell: Cell) -> tuple[bool, Cell]:
    """Whether a cell ends in a per cent sign, and the rest of it."""
    if not isinstance(cell, str) or not (text := cell.rstrip()).endswith("%"):
        return False, cell
    return True, text.removesuffix("%").rstrip()


def as_share(cell: Cell, marks: Callable[[], set[str]]) -> float | None:
    """A number that may be a percentage. 30% is 0.3, which is also how a spreadsheet stores it."""
    is_percent, figure = split_percent(cell)
    number = as_number(figure, marks)
    return number / 100 if is_percent and number is not None else number


def split_currency(cell: Cell) -> tuple[str, Cell]:
    """A cell's currency, if it names one, and the rest of it."""
    if not isinstance(cell, str) or not (found := _CURRENCY.search(text := _plain(cell))):
        return "", cell
    return found[0], (text[: found.start()] + text[found.end() :]).replace("- ", "-").strip()


def as_money(cell: Cell, marks: Callable[[], set[str]]) -> float | None:
    """A number that may be written as $250,000, 250.000 € or 250k."""
    if _plain(cell) in ("tbd", "unknown"):
        return None
    currency, cell = split_currency(cell)
    if isinstance(cell, str) and (scaled := re.fullmatch(r"(.*\d) ?(k|m|million)", _plain(cell))):
        return (as_number(scaled[1], marks) or 0.0) * (1e3 if scaled[2] == "k" else 1e6)
    if currency and len(both := set(readings(cell).values())) > 1:
        return max(both, key=abs)  # Money has no third decimal, so that mark sets off the thousands.
    return as_number(cell, marks)
