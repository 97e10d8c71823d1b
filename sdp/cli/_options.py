"""The options that the subcommands share, and the checks on them."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from sdp.errors import InputError

ProblemArgument = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A JSON or TOML file, or an example's name.", show_default=False)
]
StateOption = Annotated[str | None, typer.Option(help="Such as I=2,N=0,L=11,S=1,R=8. By default, the problem's own.")]
YearOption = Annotated[int, typer.Option(help="The decision year, counted from 1.")]
MethodOption = Annotated[
    Literal["exact", "approximate"] | None, typer.Option(help="By default, exact wherever that is feasible.")
]
ImproveOption = Annotated[bool, typer.Option(help="Search for a better policy than the averaged one, from this state.")]
TimeOption = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", help="For a large network: stop then with the best answer so far, or else at its first."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


def _amount(text: str) -> float:
    """An option's money, which may be written as 250,000."""
    from sdp.planning.choices import read_money

    try:
        return float(read_money(text))
    except (ValueError, TypeError):
        raise typer.BadParameter("Write an amount, such as 250,000.") from None


MONEY: dict[str, Any] = {"parser": _amount, "metavar": "AMOUNT"}


def spare_inputs(out: Path | None, *inputs: str | Path | None) -> None:
    """Refuse to write over a file that the command reads."""
    if out and out.exists() and any(name and Path(name).exists() and out.samefile(name) for name in inputs):
        raise InputError(str(out), "is also an input, and would be overwritten", "Choose another name")


def refuse_existing(*paths: Path | None) -> None:
    """Refuse to write over any file."""
    for path in paths:
        if path and path.exists():
            raise InputError(str(path), "already exists", "Choose another name, or delete it first")


def settings(text: str, option: str, example: str) -> dict[str, Any]:
    """An option's value, written as NAME=VALUE,NAME=VALUE."""
    from sdp.problem import state_fields

    try:
        return dict(state_fields(text, example))
    except InputError as error:
        raise InputError(option, *error.faults[0][1:]) from None
