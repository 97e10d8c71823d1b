"""Passabilities as agencies write them: shares, percentages, codes or words."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sdp.errors import Fault, InputError
from sdp.formats.cells import Cell, as_flag, as_number, as_share, as_text, split_percent
from sdp.formats.tables import Table, name_key
from sdp.ranking.options import Remarks

_WORDS = (
    (r"unknown|unsure|uncertain|undetermined|indeterminate|potential|possible|likely|not (assessed|surveyed)"
     r"|unassessed|unsurveyed|not applicable|no data|^(tbd|unk|\?+)$", None),
    (r"\b(no|not a|non)[ -]?barrier|^removed$|^remediated$|^open$|^(fully |completely )?passable$", 1.0),
    (r"minor|insignificant", 0.8),
    (r"partial|moderate|season|temporal", 0.5),
    (r"significant|severe", 0.2),
    (r"^(complete|total|full)(ly)? (barrier|block)|^(barrier|blocked|impassable|not passable|closed)$", 0.0),
)  # fmt: skip
"""The first that fits is taken. The shares between 0 and 1 are our own assumptions, and a note says so."""
_NEGATED = r"\b(not?|non)\b.*(minor|partial|moderate|season|significant|severe)"
_BLOCKAGE = r"block|impass|severity|^(is|fish)?barrier$"
"""Headings whose numbers rise as fewer fish pass. Under others, such as a barrier score, they can run either way."""
_WDFW_CODES = {0.0: None, 10.0: 0.0, 20.0: 0.33, 30.0: 0.67, 40.0: 1.0, 99.0: None}
_NO_DATA = (-1, -99, -999, -9999)
_LEAST_PERCENT = 10  # With no value this large, a 1.2 or a 3 is a slip or a class, and not a percentage.
_MOST_LEVELS = 5
_EVEN = [0.0, 0.33, 0.67, 1.0]


class _Reading(NamedTuple):
    number: float | None
    form: str = ""
    """A per cent sign, or the word that stood for the number."""


def read_passability(table: Table, column: str, remarks: Remarks) -> list[float | None]:
    """Shares from 0 to 1, and None where it is unknown."""
    key = name_key(column)
    says_blocked = bool(re.search("barrier|block|impass", key)) and not re.search("(?<!im)pass", key)
    readings = table.read(column, lambda cell, marks: _read(cell, marks, says_blocked))
    plain = {each.number for each in readings if not each.form and each.number is not None}
    is_wdfw = key in ("percentfishpassablecode", "percentfis")
    signed = {round(100 * (each.number or 0), 9) for each in readings if each.form == "%"}
    if is_wdfw and signed and signed <= _WDFW_CODES.keys() - {0}:
        problem = "has WDFW's codes with per cent signs, and its code 10 means 0%"
        mend = 'Remove the signs if they are codes, or name the column "passability" if they are percentages'
        raise InputError(f'{table.source}, column "{column}"', problem, mend)
    if is_wdfw and plain and plain <= _WDFW_CODES.keys():
        remarks.notes.append(f'"{column}" was read as WDFW\'s codes: 10 is 0%, 20 is 33%, 30 is 67% and 40 is 100%.')
        return [each.number if each.form or each.number is None else _WDFW_CODES[each.number] for each in readings]
    scale = 100 if _is_percent(column, plain) else 1
    shares = [number and number / (1 if form else scale) for number, form in readings]
    cells = table.cells(column)
    mend = "Give a share from 0 to 1, or a percentage up to 100%, in the same way in every row"
    faults = [
        Fault(table.where(row, column), f"is {cells[row]}, which is {'over 100%' if share > 1 else 'negative'}", mend)
        for row, share in enumerate(shares)
        if share and not 0 <= share <= 1
    ]
    if faults:
        raise InputError(*faults[0], *faults[1:10])
    if scale == 100:
        remarks.notes.append(f'"{column}" was read as percentages.')
    if says_blocked:
        shares = _turned(column, readings, shares, remarks)
    if words := {form: number for number, form in readings if form not in ("", "%", "unknown")}:
        said = (f"{word} is {'unknown' if share is None else f'{share:.0%}'}" for word, share in words.items())
        remarks.notes.append(f'The words in "{column}" were given these passabilities: {", ".join(said)}.')
    return shares


def _turned(
    column: str, readings: Sequence[_Reading], shares: list[float | None], remarks: Remarks
) -> list[float | None]:
    """Numbers under a heading that speaks of blocking, and not of passing."""
    is_figure = [number is not None and form in ("", "%") for number, form in readings]
    if not any(is_figure):
        return shares
    if not re.search(_BLOCKAGE, name_key(column)):
        remarks.warnings.append(
            f'The numbers in "{column}" were read as the share of fish that pass, so 0 is a complete barrier. If they '
            'run the other way, name the column "blockage" and add --column passability=blockage.'
        )
        return shares
    remarks.warnings.append(
        f'The numbers in "{column}" were read as the share of fish that are stopped, so 0 is no barrier. If they run '
        'the other way, name the column "passability".'
    )
    return [round(1 - (share or 0), 12) if turn else share for share, turn in zip(shares, is_figure, strict=True)]


def _read(cell: Cell, marks: Callable[[], set[str]], says_blocked: bool) -> _Reading:
    text = (as_text(cell) or "").casefold()
    is_percent, figure = split_percent(text)
    if is_percent and figure:
        share = as_share(text, marks)
        return _Reading(share, "" if share is None else "%")
    if not re.match(r"[^\W\d]|\?", text):
        number = as_number(cell, marks)
        return _Reading(None if number in _NO_DATA else number)
    for pattern, share in () if re.search(_NEGATED, text) else _WORDS:
        if re.search(pattern, text):
            return _Reading(share, text)
    if text in ("complete", "total", "full", "none") and says_blocked:
        return _Reading(float(text == "none"), text)
    try:
        return _Reading(float(as_flag(text) != says_blocked), text)
    except ValueError:
        mend = "Write a share, a percentage, or one of: barrier, partial, passable, unknown"
        raise ValueError("is not a passability", mend) from None


def _is_percent(column: str, numbers: set[float]) -> bool:
    """A workbook keeps a cell that shows 33% as 0.33, so the heading alone does not settle it."""
    largest = max(numbers, default=0)
    if re.search("percent|pct|%", column.casefold()):
        return largest > 1
    has_shares = any(0 < number < 1 for number in numbers) or (1 in numbers and 100 not in numbers)
    return largest >= _LEAST_PERCENT and not has_shares


def like(known: Sequence[float]) -> list[tuple[float, float]]:
    """Levels and chances like those of the known passabilities. Many levels are pooled, which keeps their mean."""
    values = np.array(known or _EVEN)
    levels, pools = np.unique(values, return_inverse=True)
    if len(levels) > _MOST_LEVELS:
        pools = np.unique((values * _MOST_LEVELS).astype(int).clip(max=_MOST_LEVELS - 1), return_inverse=True)[1]
        levels = np.bincount(pools, values) / np.bincount(pools)
    return list(zip(levels.tolist(), (np.bincount(pools) / len(values)).tolist(), strict=True))


def fill_unknown(
    shares: Sequence[float | None], blocks: Sequence[bool], given: float | None, column: str, remarks: Remarks
) -> list[Any]:
    """`blocks` marks the rows that are known to be barriers of some degree. `given` replaces the doubt."""
    known = [share for share in shares if share is not None]
    if len(known) == len(shares):
        return list(shares)
    lead = f'"{column}" is unknown for {len(shares) - len(known):,} of the {len(shares):,} barriers.'
    if given is not None:
        if not 0 <= given <= 1:
            raise InputError("unknown", f"is {given:g}", "Give a share from 0 to 1")
        remarks.notes.append(f"{lead} It was taken as {given:.0%}.")
        return [given if share is None else share for share in shares]
    levels = {False: like(known), True: like([share for share in known if share < 1] or _EVEN[:-1])}
    odds = ", ".join(f"{level:.0%} passable with chance {chance:.2g}" for level, chance in levels[False])
    how = "like the known ones" if known else "with even odds, since none is known"
    remarks.notes.append(f"{lead} Each is unsure, {how}: {odds}. To take one value instead, add --unknown 0.")
    return [levels[block] if share is None else share for share, block in zip(shares, blocks, strict=True)]
