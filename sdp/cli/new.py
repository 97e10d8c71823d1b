from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from sdp.cli._options import refuse_existing
from sdp.cli._printing import say
from sdp.errors import InputError
from sdp.words import percent

T = TypeVar("T")


def command(
    out: Annotated[Path, typer.Argument(help="The new .toml file.")] = Path("species.toml"),
) -> None:
    """Describe your own species in plain numbers, and get a problem to rank your streams with."""
    from sdp.cli._commented import write_commented
    from sdp.planning.rates import with_stand_ins
    from sdp.planning.species import Species

    if out.suffix.lower() != ".toml":
        raise InputError(str(out), "is not the name of a TOML file", "End it in .toml")
    refuse_existing(out)
    say(
        "For each question, give three numbers: the lowest that you would believe, the likeliest, and the highest. "
        "Press Enter to take the answer in brackets, which is illustrative."
    )
    species = Species.parse(_species())
    # A ranking with this problem says first what its rates were fitted on.
    made_up = {"fitted_on": "nothing, as some of the answers to sdp new were left illustrative"}
    problem = with_stand_ins(_goal() | species.rates() | (made_up if species.cautions() else {}))
    document = problem.model_dump(mode="json", exclude_unset=True)
    run = f"sdp rank STREAMS.csv --problem {out}"
    write_commented(out, document, problem, f"Written by sdp new. Rank your own streams with: {run}")
    for curve in species.curves():
        middle = len(curve.x) // 2
        low, likely, high = (percent(curve[side][middle]) for side in ("low", "likely", "high"))
        say(f"{curve.title} ({curve.x_label.lower()} = {curve.x[middle]:.3g}): {likely}, between {low} and {high}.")
    say(f"Wrote {out}. Rank your streams with: {run}")


def _ask(text: str, default: object, read: Callable[[str], T]) -> T:
    """Until the answer will do, so that a slip does not cost the answers before it."""
    while True:
        try:
            return read(typer.prompt(text, default=None if default is None else str(default)).strip())
        except InputError as error:
            _, problem, mend = error.faults[0]
            say(f"That {problem}. {mend}." if problem.startswith("is ") else f"{problem}. {mend}.")


def _number(text: str) -> float:
    from sdp.formats.cells import as_number, split_percent

    _, figure = split_percent(text)  # a question that takes a percentage has that as its unit
    try:
        number = as_number(figure, lambda: {"."})
    except ValueError:
        number = None
    if number is None:
        raise InputError("answer", "is not a number", "Write a plain number, with no unit")
    return number


def _ask_number(text: str, default: object, above: float = 0, is_whole: bool = False) -> float:
    def read(typed: str) -> float:
        if (number := _number(typed)) <= above or (is_whole and number % 1):
            raise InputError("answer", "is out of range", f"Give a{' whole' * is_whole} number above {above:g}")
        return number

    return _ask(text, default, read)


def _ask_range(name: str) -> dict[str, float]:
    from sdp.planning.species import QUESTIONS, Range

    def read(typed: str) -> dict[str, float]:
        numbers = [_number(part.strip(",;")) for part in typed.split()]
        if len(numbers) not in (1, 3):
            raise InputError("answer", "is not three numbers", "Put spaces between them, or give one if you are sure")
        given = dict(zip(Range.model_fields, numbers * (3 // len(numbers)), strict=True))
        Range.parse(given).check(name, "answer")
        return given

    question = QUESTIONS[name]
    return _ask(f"{question.text} ({question.unit})", " ".join(f"{each:g}" for each in question.example), read)


def _species() -> dict[str, Any]:
    answers: dict[str, Any] = {"name": typer.prompt("What is the species called?", default="fish")[:200]}
    answers["lifetime"] = _ask_range("lifetime")
    answers["covariates"] = covariates = []
    if typer.confirm("Do larger streams keep fish longer?", default=True):
        column = typer.prompt("Which column of your file has the size?", default="area_km2")
        typical = _ask_number("What is the size of a typical stream, in that column's unit?", None)
        covariates.append({"column": column, "typical": typical, "lasts": _ask_range("size")})
    while typer.confirm("Does another column matter, such as temperature?", default=False):
        column = typer.prompt("Which column?")
        typical = _ask("What is its value in a typical stream?", None, _number)
        step = _ask_number("Now think of a stream with more of it. How much more?", None)
        covariates.append({"column": column, "typical": typical, "step": step, "lasts": _ask_range("covariate")})
    answers |= {name: _ask_range(name) for name in ("settling", "straying")}
    if typer.confirm("Are there bad years, such as droughts or fires?", default=True):
        answers |= {name: _ask_range(name) for name in ("bad_years", "bad_losses")}
    models = [_model()]
    while typer.confirm("Add a model for another view of what reconnecting does?", default=False):
        models.append(_model())
    for place, model in enumerate(models, 1):
        model["name"] = f"Model {place}"
        model["weight"] = _ask_number(f"How much do you believe model {place}?", 1) if len(models) > 1 else 1
    return answers | {"models": models}


def _model() -> dict[str, Any]:
    strays = typer.confirm("Once reconnected, do resident fish stray to other streams at once?", default=True)
    harm = _ask_number("Once reconnected, how many times as likely is a loss (above 1 if invaders get in)?", 1)
    return {"migration": "expressed" if strays else "suppressed", "harm": harm}


def _goal() -> dict[str, Any]:
    horizon = _ask_number("For how many years will you reconnect streams, at most one a year?", 10, is_whole=True)
    years = _ask_number("How many years after that should the species still be there?", 100, -1, is_whole=True)
    return {"horizon": int(horizon), "objective": {"type": "persistence", "years": int(years)}, "allow_wait": True}
