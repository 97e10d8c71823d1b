import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sdp
from sdp.cli._options import (
    ImproveOption,
    JsonOption,
    MethodOption,
    ProblemArgument,
    StateOption,
    YearOption,
    spare_inputs,
)
from sdp.cli._printing import print_json, print_notes, print_table, progress_bar, say
from sdp.errors import InputError

if TYPE_CHECKING:
    from sdp.problem import Problem
    from sdp.sweep.designs import BaseDesign
    from sdp.sweep.robustness import Robustness
    from sdp.sweep.summary import Summary

_DESIGN_HELP = "A table of points, a JSON or TOML design, or: sphere, one_at_a_time, grid, latin_hypercube, sobol."
_VARY_HELP = "A field to vary: FIELD for relative changes, FIELD=A,B,C for values, FIELD=LOW:HIGH for a range."


def command(
    problem: ProblemArgument,
    design: Annotated[str, typer.Option(help=_DESIGN_HELP, metavar="TABLE")] = "sphere",
    out: Annotated[
        Path | None, typer.Option(help="The CSV file of results. An interrupted sweep goes on.", metavar="FILE")
    ] = None,
    vary: Annotated[list[str] | None, typer.Option(help=_VARY_HELP, metavar="FIELD")] = None,
    changes: Annotated[str | None, typer.Option(help="The relative changes, such as 1%,50%,75%.")] = None,
    size: Annotated[int | None, typer.Option(help="How many points to sample. For a sphere, at each radius.")] = None,
    seed: Annotated[int | None, typer.Option(help="Another seed gives another sample.")] = None,
    label: Annotated[
        list[str] | None, typer.Option(help="A column of the table that only labels its rows.", metavar="COLUMN")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook that holds the table.")] = None,
    state: StateOption = None,
    year: YearOption = 1,
    method: MethodOption = None,
    improve: ImproveOption = True,
    by_state: Annotated[
        bool, typer.Option("--by-state", help="Find the smallest change that alters each state's action instead.")
    ] = False,
    workers: Annotated[int | None, typer.Option(help="How many processes to use. By default, one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run on this Dask scheduler.", metavar="ADDRESS")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace whatever the --out file holds.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Say whether the advice changes when the numbers do."""
    from sdp.formats.spreadsheets import write_table

    loaded = sdp.load(problem)
    options = {"vary": vary, "changes": changes, "size": size, "seed": seed, "label": label, "sheet": sheet}
    chosen = _design(design, loaded, {name: value for name, value in options.items() if value is not None})
    sweep = sdp.Sweep(loaded, chosen, state=state, year=year, method=method, improve=improve)
    spare_inputs(out, problem, design)
    if by_state and not overwrite and out and out.exists():
        raise InputError(str(out), "already exists", "Choose another name, or replace it with --overwrite")
    result: Summary | Robustness
    try:
        with progress_bar():
            if by_state:
                result = sweep.by_state(workers=workers, scheduler=scheduler)
                if out:
                    rows = result.rows()
                    write_table(out, [str(name) for name in next(rows)], rows)
            else:
                result = sweep.run(out, workers=workers, scheduler=scheduler, overwrite=overwrite)
    except KeyboardInterrupt:
        if out and not by_state:
            print(f"Stopped. To go on, run the same command{' without --overwrite' * overwrite}.", file=sys.stderr)
        raise
    if as_json:
        print_json(result)
    else:
        _print(loaded, result, out)
    if result.failed == result.points:
        raise InputError("design", "has no point that could be solved", result.notes[0].partition(". ")[2].rstrip("."))


def _design(name: str, problem: "Problem", options: dict[str, Any]) -> "BaseDesign":
    """The design that the options describe. An option that it has no use for is an error."""
    from sdp.errors import suggest
    from sdp.sweep.designs import TYPES, parse_design
    from sdp.sweep.reading import read_design

    kind = name.lower().replace("-", "_")
    built_in = [each for each in TYPES if each != "table"]
    if kind in built_in:
        known = {*TYPES[kind].model_fields, "vary"}
    elif Path(name).exists():
        known = set() if name.lower().endswith((".json", ".toml")) else {"label", "sheet"}
    else:
        raise InputError(
            "--design", f'"{name}" is neither a file nor a type of design', "Check the path. " + suggest(kind, built_in)
        )
    for option in options.keys() - known:
        raise InputError(f"--{option}", f"means nothing with --design {name}", "Leave it out, or change --design")
    if kind not in built_in:
        return read_design(name, problem, options.get("label", ()), options.get("sheet"))
    if "changes" in options:
        options["changes"] = [_value(part) for part in options["changes"].split(",")]
    varied = _varied(kind, known, options.pop("vary", []))
    return parse_design({"type": kind, **options, **varied})


def _varied(kind: str, known: set[str], texts: list[str]) -> dict[str, Any]:
    """The --vary options as a design's `fields`, `values` and `ranges`."""
    forms = {"fields": "colonization", "values": "colonization=0.05,0.1,0.2", "ranges": "colonization=0.05:0.2"}
    mend = "Write it like " + " or ".join(f"--vary {form}" for key, form in forms.items() if key in known)
    if not texts and "fields" not in known:
        raise InputError("--vary", f"is needed for a {kind} design", mend)
    found: dict[str, Any] = {}
    for text in texts:
        field, equals, given = (part.strip() for part in text.partition("="))
        key = "fields" if not equals else "ranges" if given.count(":") == 1 else "values"
        if key not in known:
            raise InputError("--vary", f'"{text}" does not suit a {kind} design', mend)
        if field in found.setdefault(key, {}):
            raise InputError("--vary", f'names "{field}" twice', "Give each field once")
        found[key][field] = [_value(part) for part in given.split(":" if key == "ranges" else ",")]
    return {key: list(part) if key == "fields" else part for key, part in found.items()}


def _value(text: str) -> float | str:
    from sdp.formats.cells import split_percent

    text = text.strip()
    is_percent, figure = split_percent(text)
    try:
        number = float(str(figure)) / (100 if is_percent else 1)
    except ValueError:
        return text
    return int(text) if text.isdecimal() and number < 1e15 else number


def _print(problem: "Problem", result: "Summary | Robustness", out: Path | None) -> None:
    from sdp.sweep import words
    from sdp.sweep.summary import Summary
    from sdp.words import heading

    if isinstance(result, Summary):
        say(words.verdict(result), "bold")
        say(heading(problem, result.today))
        say(f"Today's advice: {result.today.advice}.")
        if not result.actions:
            return
    else:
        say(f"How large a change alters each state's action in year {result.year}, from {result.points:,} points:")
    print_notes(result.notes)
    if isinstance(result, Summary):
        print_table(*words.actions_table(result))
        say(words.regret(result))
        header, rows = words.influence_table(result)
        if rows:
            print_table(header, rows)
    else:
        print_table(*words.states_table(result))
    if out:
        say(f"The rows are in {getattr(result, 'new_file', None) or out}.")
