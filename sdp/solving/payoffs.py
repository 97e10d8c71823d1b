"""A table of hypotheses by actions, as the problem of making one decision."""

from math import isclose
from pathlib import Path
from typing import Any

from sdp.errors import InputError
from sdp.formats.cells import as_share, split_percent
from sdp.formats.tables import Table, is_remark, read_table

HYPOTHESIS = ("hypothesis", "hypotheses", "model", "scenario")
_WEIGHT = ("weight", "prior", "probability", "belief", "chance", "prior probability", "prior weight", "model weight")
_IDLE = ("do nothing", "nothing", "no action", "status quo", "idle")


def read_payoffs(path: Path) -> dict[str, Any]:
    """An `mdp` document, from a row for each hypothesis, with its weight and what each action would achieve."""
    table = read_table(path, expect=[*HYPOTHESIS, *_WEIGHT])
    if not (column := table.find(*HYPOTHESIS)):
        mend = "Give a row for each hypothesis and a column for each action. For patches or barriers, use sdp rank"
        raise InputError(table.source, 'has no column "hypothesis"', mend)
    weight = table.find(*_WEIGHT)
    actions = [name for name in table.columns if name not in (column, weight) and not is_remark(name)]
    if not actions or not len(table):
        raise InputError(table.source, "has no actions or no hypotheses", "Give a column and a row for each")
    values = {name: _filled(table, name) for name in actions}
    weights = _filled(table, weight) if weight else [1.0] * len(table)
    if not weight and min(first := values[actions[0]]) >= 0 and (isclose(sum(first), 1) or sum(first) == 100):
        mend = 'Call it "weight" if so. If it is an action, add a column called "weight"'
        raise InputError(f'{table.source}, column "{actions[0]}"', "looks like the weights of the hypotheses", mend)
    models: dict[str, Any] = {}
    for row, name in enumerate(table.texts(column)):
        if name is None or name in models:
            raise InputError(table.where(row, column), "is blank or repeated", "Give each hypothesis one row")
        if weights[row] < 0:
            raise InputError(table.where(row, weight), "is negative", "Make it 0 or more")
        arrays = {"transitions": [[[1.0]]] * len(actions), "rewards": [[own[row] for own in values.values()]]}
        models[name] = {"name": name, "weight": weights[row], **arrays}
    choices = {"actions": actions, "idle": table.find(*_IDLE)}
    return {"kind": "mdp", "horizon": 1, "states": ["now"], **choices, "models": list(models.values())}


def _filled(table: Table, column: str) -> list[float]:
    numbers = table.read(column, as_share)
    if None in numbers:
        raise InputError(table.where(numbers.index(None), column), "is blank", "Give a number, even if it is 0")
    filled = [number or 0.0 for number in numbers]
    signed = [split_percent(cell)[0] for cell in table.cells(column)]
    if any(signed) and (bare := [row for row, number in enumerate(filled) if abs(number) > 1 and not signed[row]]):
        raise InputError(table.where(bare[0], column), "has no % sign, as others do", "Write them all alike")
    return filled
