import atexit
import gc
from pathlib import Path
from typing import Annotated, Literal

import typer

import sdp
from sdp.cli._options import (
    ImproveOption,
    JsonOption,
    MethodOption,
    ProblemArgument,
    StateOption,
    TimeOption,
    YearOption,
    spare_inputs,
)
from sdp.cli._printing import print_answer, print_json, progress_bar, say
from sdp.engine.progress import interruptible


def command(
    problem: ProblemArgument,
    state: StateOption = None,
    year: YearOption = 1,
    states: Annotated[
        Literal["all", "reachable"] | None,
        typer.Option(
            help="Solve every state, or only those the start can lead to. --policy has all, if that is quick."
        ),
    ] = None,
    method: MethodOption = None,
    representation: Annotated[
        Literal["factored", "tensor"], typer.Option(help="The tensor writes the transitions out, which is slower.")
    ] = "factored",
    policy: Annotated[
        Path | None, typer.Option(help="Write the policy for each state and year to this CSV file.", metavar="FILE")
    ] = None,
    improve: ImproveOption = True,
    time: TimeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say what to do, how sure that is, and what knowing the true model would be worth."""
    from sdp.formats.spreadsheets import write_table

    atexit.register(gc.freeze)  # to collect numba's objects would take a third of a second after the answer
    loaded = sdp.load(problem)
    spare_inputs(policy, problem)
    with progress_bar(), interruptible():
        solution = sdp.solve(
            loaded,
            states=states or (None if policy else "reachable"),
            method=method,
            representation=representation,
            state=state,
            year=year,
            improve=improve,
            time=time,
        )
        answer = solution.recommend(state, year)
        if policy:
            rows = solution.policy_rows()
            write_table(policy, next(rows), rows)
    if as_json:
        print_json(answer)
        return
    print_answer(loaded, answer)
    if policy:
        say(f"The averaged policy is in {policy}." if len(loaded.models) > 1 else f"The policy is in {policy}.")
