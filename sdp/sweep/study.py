"""`Sweep`: a problem and a design, checked against each other and ready to run."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import cached_property, partial
from itertools import chain, islice, tee
from pathlib import Path
from random import Random
from typing import Any, TypeVar

from sdp.answer import Answer
from sdp.engine.progress import report
from sdp.errors import InputError
from sdp.fields import Field, find_all, overridden
from sdp.formats.cells import Cell
from sdp.formats.files import File, Upload
from sdp.problem import Problem, Scope
from sdp.solving.loading import Source, load, parse_problem
from sdp.solving.scope import Method, States, choose_scope, memory_limit
from sdp.solving.solution import Solution
from sdp.sweep import results, robustness
from sdp.sweep.designs import TYPES, BaseDesign, parse_design
from sdp.sweep.points import RESULTS, Row, Variants, agree
from sdp.sweep.reading import read_design
from sdp.sweep.summary import Summary, Tally
from sdp.sweep.workers import cores, ordered_map
from sdp.version import solver_version

_Result = TypeVar("_Result")
_SAMPLE = 2000
_MOST_TOGETHER = 16  # points: with more, their arrays outgrow the processor's cache
_BATCH_BYTES = 50e6  # a larger problem gains nothing from company
_FORMAT_1_SOLVERS = ("0.1.0+f3fea011e5fa", "0.1.0+dd9718a6fdae")  # Release 52050df, with LF and CRLF line ends.


class Sweep:
    """A problem solved at every point of a design. Making one checks the design, and solves nothing.

    `design` is a dict, a file (a table, JSON or TOML), or "sphere" or "one_at_a_time" with their defaults. The
    decision under study is the one in `state` (by default the problem's own) and `year`.

    Methods that solve take `workers`, the number of local processes (by default one a core, and with 0 the work stays
    in this process), or `scheduler`, the address of a Dask scheduler.
    """

    def __init__(
        self,
        problem: Source,
        design: BaseDesign | Mapping[str, Any] | File,
        *,
        state: object = None,
        year: int = 1,
        method: Method | None = None,
        improve: bool = True,
    ) -> None:
        self.problem = parse_problem(load(problem).document())  # Defaults too now have their fields' types.
        if isinstance(design, str) and design in TYPES:
            design = {"type": design}
        from_file = isinstance(design, str | os.PathLike | Upload)
        self.design = read_design(design, self.problem) if from_file else parse_design(design)  # type: ignore[arg-type]
        scope = choose_scope(self.problem, states="reachable", method=method, state=state, year=year)
        document = self.problem.document()
        self.design.check(document)
        self._count = self.design.count(document)
        self._header = self.design.header(document)
        positions = [index for index, column in enumerate(self._header) if not self.design.is_label(column)]
        fields = find_all(document, [self._header[position] for position in positions])
        start, together = None if state is None else scope.state, _together(self.problem, fields, scope)
        self._variants = Variants(document, fields, positions, start, scope.year, method, improve, len(self), together)
        self._check_columns()
        self._seconds = 0.0

    def _check_columns(self) -> None:
        if not self._variants.fields:
            raise InputError("design", "has only labels, so it changes nothing", "Add a column named after a field")
        taken = {*RESULTS, "checksum"}
        fixed = overridden(self._variants.document)
        for column in self._header:
            if column in taken:
                mend = "Rename it. A field of the models can be written as models.NAME"
                raise InputError(f'design, "{column}"', "has the name of another column of the results", mend)
            taken.add(column)
        for field in self._variants.fields:
            if field.today and field.today.keys() <= fixed:
                mend = "Vary its uncertainty instead, or take it out of the uncertainty"
                raise InputError(
                    f'design, "{field.column}"', "is set by the problem's uncertainty, so it has no effect", mend
                )
            if self._variants.state is not None and any(place[0] == "state" for place in field.today):
                raise InputError("state", f'is also set by the design\'s "{field.column}"', "Leave one of them out")

    def __len__(self) -> int:
        return self._count

    @property
    def columns(self) -> list[str]:
        """The keys of each row: the design's columns, then the results."""
        return [*self._header, *RESULTS]

    @cached_property
    def key(self) -> str:
        """The same for two sweeps only if their rows are: it covers the problem, the design and the solver."""
        return self._key(solver_version())

    def _key(self, solver: str) -> str:
        variants = self._variants
        parts = [solver, variants.document, variants.state, variants.year, variants.method]
        parts += ["averaged"] * (not variants.improve and solver not in _FORMAT_1_SOLVERS)  # which had no other policy
        return hashlib.sha256((json.dumps(parts) + self.design.model_dump_json()).encode()).hexdigest()

    @cached_property
    def today(self) -> Answer:
        """The answer with nothing changed."""
        return self._solve_today("reachable").recommend(self._variants.state, self._variants.year)

    def rows(
        self, start: int = 0, *, workers: int | None = None, scheduler: str | None = None
    ) -> Generator[Row, None, None]:
        """Solve the points after the first `start`, and yield their rows in the design's order."""
        work = partial(self._variants.batch_results, self.today.action)
        points, again = tee(islice(self._points(), start, None))
        with closing(self._map(work, points, start, "reachable", workers, scheduler)) as solved:
            for found, cells in zip(solved, again, strict=True):
                yield dict(zip(self._header, cells, strict=True)) | found

    def summarize(self, rows: Iterable[Mapping[str, Any]]) -> Summary:
        """Sum up this sweep's rows, given in order from the first."""
        chance, random = _SAMPLE / len(self), Random(0)
        sample = [cells for cells in self._points() if random.random() < chance]
        columns = ([cells[position] for cells in sample] for position in self._variants.positions)
        tally = Tally(self.today, self._header, zip(self._variants.fields, columns, strict=True))
        for row in rows:
            tally.add(row)
        return tally.summary({action: self._advice(action) for action in tally.actions}, self.design.balanced)

    def run(
        self,
        out: str | Path | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        overwrite: bool = False,
    ) -> Summary:
        """Solve every point and sum up. Rows stream to the CSV file `out`, and a second run goes on where it ends.

        Any other file of that name is left alone, unless `overwrite` is set. So is one whose rows this version of the
        solver does not reproduce: the summary's `new_file` then has the rows.
        """
        if out is None:
            with closing(self.rows(workers=workers, scheduler=scheduler)) as rows:
                return self.summarize(rows)
        cells = chain(self._header, self.today.actions, chain.from_iterable(self._points()))
        accents = any(isinstance(cell, str) and not cell.isascii() for cell in cells)
        keys = [(2, self._key("")), *((1, self._key(solver)) for solver in _FORMAT_1_SOLVERS)]
        with results.opened(Path(out), keys, self._header, accents) as file:
            if overwrite or self._reproduces(file):
                with closing(self._recorded(file, workers, scheduler, overwrite)) as rows:
                    return self.summarize(rows)
        new = Path(out).with_stem(f"{Path(out).stem}-new")
        summary = self.run(new, workers=workers, scheduler=scheduler)
        note = f"This version does not reproduce the rows in {out}. That file is left as it was, and {new} is used."
        return summary.model_copy(update={"notes": [*summary.notes, note], "new_file": summary.new_file or str(new)})

    def by_state(self, *, workers: int | None = None, scheduler: str | None = None) -> robustness.Robustness:
        """The smallest change that alters the action in each state. Every state is solved at every point."""
        variants, solution = self._variants, self._solve_today("all")
        policy = solution.policy(variants.year)
        method = solution.recommend(variants.state, variants.year).method
        work = partial(robustness.compare, variants, robustness.states_key(policy), policy["action"])
        with closing(self._map(work, self._points(), 0, "all", workers, scheduler)) as comparisons:
            return robustness.gather(policy, variants.year, method, comparisons)

    def _solve_today(self, states: States) -> Solution:
        start = time.perf_counter()
        solution, _ = self._variants.solve([None] * len(self._header), states)
        self._seconds = time.perf_counter() - start
        return solution

    def _points(self) -> Iterator[Sequence[Cell]]:
        return self.design.points(self._variants.document)

    def _advice(self, action: str) -> str:
        try:
            return self.problem.advice(action)
        except LookupError:  # An action that only a changed problem has.
            return action

    def _reproduces(self, file: results.ResultsFile) -> bool:
        """Whether the file's rows 1, 3, 7, 15 and so on, and its last, come out the same when solved again."""
        sample = {place.bit_length(): row for place, row in enumerate(file.kept(self._points()), 1)}.values()
        again = (self._variants.results(self.today.action, [row[name] for name in self._header]) for row in sample)
        return all(map(agree, sample, again))

    def _recorded(
        self, file: results.ResultsFile, workers: int | None, scheduler: str | None, overwrite: bool
    ) -> Generator[Row, None, None]:
        if not overwrite:
            yield from file.kept(self._points())
        with closing(self.rows(file.count, workers=workers, scheduler=scheduler)) as rows:
            for row in rows:
                file.append(row)
                yield row

    def _map(
        self,
        work: Callable[[list[Sequence[Cell]]], list[_Result]],
        points: Iterator[Sequence[Cell]],
        done: int,
        states: States,
        workers: int | None,
        scheduler: str | None,
    ) -> Generator[_Result, None, None]:
        stage = "Solving every state at each point" if states == "all" else "Solving each point"

        def pulse(active: int) -> None:
            report(stage if active else "Waiting for a Dask worker", done, len(self))

        if done < len(self):
            count = self._workers(workers, len(self) - done, states)
            batches = iter(lambda: list(islice(points, self._batch_size(states))), [])
            with closing(ordered_map(work, batches, count, scheduler, pulse)) as solved:
                for result in chain.from_iterable(solved):
                    done += 1
                    yield result
        pulse(1)

    def _workers(self, asked: int | None, points: int, states: States) -> int:
        """By default none for a second's work, and no more than fit in the memory limit together."""
        if asked is not None:
            if not 0 <= asked <= 1024:
                raise InputError("workers", f"{asked} is not allowed", "Give a number from 0 to 1024")
            return min(asked, points)
        if points <= 200 and points * self._seconds < 1:
            return 0
        variants = self._variants
        scope = choose_scope(
            self.problem, states=states, method=variants.method, state=variants.state, year=variants.year
        )
        each = self.problem.memory(scope) * self._batch_size(states)
        return max(1, int(min(cores(), points, memory_limit() / max(each, 1))))

    def _batch_size(self, states: States) -> int:
        return self._variants.together if states == "reachable" else 1


def _together(problem: Problem, fields: Sequence[Field], scope: Scope) -> int:
    """How many points can be solved as one problem."""
    only_models = all(place[0] == "models" for field in fields for place in field.today)
    if not (problem.solves_together and only_models and problem.uncertainty is None):
        return 1
    return max(1, int(min(_MOST_TOGETHER, min(_BATCH_BYTES, memory_limit()) / problem.memory(scope))))
