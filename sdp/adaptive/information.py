"""Is it worth finding out first? The value of perfect information, of settling one question, and of a real study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdp.adaptive.monitoring import Design, OccupancyDesign, TableDesign, TaggingDesign
from sdp.adaptive.options import InformationOptions
from sdp.adaptive.reading import read_design
from sdp.adaptive.results import DesignWorth, Exactness, Finding, Information, StateWorth
from sdp.adaptive.surveys import worth_of_surveys
from sdp.answer import Answer, loss_of
from sdp.engine.improvement import least_gain
from sdp.engine.information import merged_results, worth
from sdp.engine.process import Floats, Ints
from sdp.engine.stock import Stock
from sdp.errors import InputError
from sdp.formats.files import File
from sdp.problem import Problem
from sdp.solving.candidates import Candidates
from sdp.solving.exact import ExactSolution
from sdp.solving.loading import Source, load
from sdp.solving.questions import RANGES_NOTE, ranges, sides
from sdp.solving.scope import States
from sdp.solving.solution import Solution
from sdp.solving.solvers import solve


def information(
    problem: Source,
    *,
    state: object = None,
    year: int = 1,
    designs: Sequence[object] = (),
    top: int = 10,
    states: States | None = None,
    improve: bool = True,
) -> Information:
    """EVPI, partial EVPI for each question in `hypotheses` and each uncertain number, and EVSI for each of `designs`.

    A design is a dict or a file. Also lists the `top` states where EVPI is highest, among `states` as in `solve`.
    """
    problem = load(problem)
    if isinstance(designs, list | tuple):
        designs = [read_design(design) if isinstance(design, File) else design for design in designs]
    options = InformationOptions.parse({"designs": designs, "top": top})
    whole = solve(problem, state=state, year=year, states=states, improve=improve)
    state, year = problem.read_state(state), problem.read_year(year)
    solution = whole.covering(state, year)
    answer = solution.recommend(state, year)
    figures = answer.model_dump(include={"state", "year", "action", "value", "risk", "evpi", "method", "policy"})
    figures |= {"everything": answer.uncertainty and answer.uncertainty.evpi, "verdict": answer.verdict}
    if not isinstance(solution, ExactSolution) or not isinstance(whole, ExactSolution):
        if options.designs:
            raise not_exact(problem, "designs")
        if "survey" in (answer.details or {}):
            return _surveyed(answer, figures, options.top)
        return _sampled(solution, answer, figures)
    study = _Study(solution, answer, options.designs)
    return Information(
        **figures,
        partial={question: study.worth(chances)[0] for question, chances in study.questions.items()},
        numbers={name: study.worth(chances, True)[0] for name, chances in study.numbers.items()} or None,
        designs=[study.design(design) for design in options.designs],
        states=study.highest(whole, options.top),
        notes=list(dict.fromkeys(study.notes)),
    )


def _surveyed(answer: Answer, figures: dict[str, Any], top: int) -> Information:
    """From an answer that has valued its own surveys."""
    details = answer.details or {}
    partial = {f"the passability of {name}": worth for name, worth in list(details["survey"].items())[:top]}
    figures = figures | {"method": "approximate" if details["survey_error"] else answer.method}
    notes = [*answer.notes, *([answer.verdict.learning] if answer.verdict else [])]
    return Information(**figures, partial=partial, designs=[], states=[], notes=notes)


def _sampled(solution: Solution, answer: Answer, figures: dict[str, Any]) -> Information:
    """From a solver that has no tables, and that may be able to value a question by simulation."""
    candidates: Candidates = getattr(solution, "candidates", None) or Candidates(solution.problem)
    found = [
        {name: each for name, chances in studies.items() if (each := solution.worth(chances)) is not None}
        for studies in (sides(candidates)[0], ranges(candidates, 4))
    ]
    limits = answer.evpi, max(answer.evpi, figures["everything"] or 0)
    partial, numbers = (
        {name: min(mean, most) for name, (mean, _) in each.items()} for each, most in zip(found, limits, strict=True)
    )
    errors = {name: error for each in found for name, (_, error) in each.items()}
    note = "Only the EVPI is given. The rest needs a problem that is solved exactly, state by state."
    if not numbers and (numbers := (answer.details or {}).get("worth_of_numbers", {})):
        note = "The numbers' worths are rough: they come from a few bolder and more cautious plans."
    if errors:
        note = f"These worths are simulated too, with standard errors of up to {max(errors.values()):.1g}."
        if unsure := [name for name, worth in (partial | numbers).items() if worth < 2 * errors.get(name, 0)]:
            note += f" Some are too small to measure, so their order may be chance: {', '.join(unsure)}."
    notes = [*answer.notes, note, *[RANGES_NOTE] * bool(numbers)]
    return Information(
        **figures, partial=partial, numbers=numbers or None, errors=errors or None, designs=[], states=[], notes=notes
    )


def not_exact(problem: Problem, field: str) -> InputError:
    """The refusal of work that needs the engine's own tables."""
    problem.dynamics()  # A kind that cannot be simulated either refuses here, in its own words.
    what = f"this needs a problem that is solved exactly, state by state, and this {problem.kind} problem is not"
    return InputError(field, what, "Use a smaller problem, or compare policies with simulate")


class _Study:
    """Every result has a chance under each of M candidates: the models, or each model at each draw."""

    def __init__(self, solution: ExactSolution, answer: Answer, designs: Sequence[Design]) -> None:
        self.solution, self.answer, self.candidates = solution, answer, solution.candidates
        self.process, self.weights = solution.system.process, solution.candidates.weights
        self.index = solution.system.locate(answer.state, answer.year) or 0
        self.everything = max(answer.evpi, (answer.uncertainty or answer).evpi)
        self.notes = list(answer.warnings if answer.method == "exact" else answer.notes)
        if self.everything < self.process.penalty.max() * (solution.problem.horizon or 1):
            self.notes.append(
                "Here information is worth less than tie_break, so that setting shapes these figures. "
                "Set it to 0 to see what the numbers alone say."
            )
        questions, silent = sides(self.candidates)
        self.questions, self.numbers = questions, ranges(self.candidates)
        self.notes += [f"The models that say nothing of {each} count as one more side of it." for each in silent]
        self.notes += [RANGES_NOTE] * bool(self.numbers)
        self.improves = bool(solution.scope.improve and self.everything > least_gain(self.process, loss_of(answer)))
        tables = [design.results(self.candidates.problem)[1] for design in designs if hasattr(design, "results")]
        self.stock = self._stock([*self.questions.values(), *self.numbers.values(), *tables])

    def _stock(self, studies: list[Floats]) -> Stock | None:
        if not (self.improves and studies):
            return None
        state, year = self.answer.state, self.answer.year
        beliefs = merged_results(self.weights, np.hstack([np.ones((len(self.weights), 1)), *studies]))[0]
        return self.solution.search(state, year).stock(beliefs, self.solution.advised(state, year))

    def worth(self, chances: Floats, of_numbers: bool = False) -> tuple[float, Ints]:
        """Of results with `chances` (M, K), and the action after each (K,). It is held to what perfect knowledge gains,
        which only a penalty or rounding could take it past."""
        if self.stock:
            total, actions = self.stock.worth(chances)
        else:
            totals, by_sort, sorts = worth(self.process, self.weights, chances, self.answer.year)
            total, actions = float(totals[self.index]), by_sort[sorts, self.index]
        return min(total, self.everything if of_numbers else self.answer.evpi), actions

    def design(self, design: Design) -> DesignWorth:
        answer, results, exact, most = self.answer, None, True, self.answer.evpi
        if isinstance(design, OccupancyDesign):
            problem, most = self.candidates.problem, self.everything  # surveys tell of the numbers too
            evsi, exact, notes = worth_of_surveys(problem, answer.state, answer.year, design, self.improves)
            self.notes += notes
        else:
            evsi, results = self._table(design)
        evsi = min(evsi, most)
        method: Exactness = "exact" if exact and answer.method == "exact" else "approximate"
        return DesignWorth(name=design.name, evsi=evsi, share=evsi / (most or 1), method=method, results=results)

    def _table(self, design: TableDesign | TaggingDesign) -> tuple[float, list[Finding]]:
        results, chances = design.results(self.candidates.problem)
        total, actions = self.worth(chances)
        return total, [
            Finding(
                result=result,
                chance=joint.sum(),
                weights=dict(zip(self.candidates.names, joint / joint.sum(), strict=True)),
                action=self.solution.system.actions[action],
            )
            for result, joint, action in zip(
                results, self.candidates.by_model(self.weights * chances.T), actions, strict=True
            )
            if joint.any()
        ]

    def highest(self, whole: ExactSolution, count: int) -> list[StateWorth]:
        """Among all the states of `whole`, and so under the averaged policy."""
        year = self.answer.year
        system, table, evpi = whole.system, whole.table(year), whole.evpi(year)
        assert table is not None, "the year was just solved"
        listed = np.flatnonzero((evpi > 0) & whole.covered(year))
        if self.answer.policy == "improved":  # The table's figures for this state would contradict the answer's.
            listed = listed[listed != system.locate(self.answer.state, year)]
        if count and whole.scope.states == "reachable":
            self.notes.append('Only states reachable from the start were searched. To search them all, ask for "all".')
        if not (count and len(listed)) or (len(listed) == 1 and self.answer.uncertainty):
            return []
        if whole.scope.improve and len(evpi) > 1:
            self.notes.append(
                "The list of states is for the averaged policy, which can make information look far more valuable "
                "than it is. To check one of them, ask about it alone."
            )
        weights, columns = whole.candidates.weights, system.columns(year)
        questions = sides(whole.candidates)[0].items()
        partial = {name: np.minimum(worth(system.process, weights, each, year)[0], evpi) for name, each in questions}
        return [
            StateWorth(
                state=whole.problem.row_state(columns, index),
                action=system.actions[table.policy[index]],
                evpi=evpi[index],
                partial={question: each[index] for question, each in partial.items()},
            )
            for index in listed[np.argsort(-evpi[listed], kind="stable")[:count]]
        ]
