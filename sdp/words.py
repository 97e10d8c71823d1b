"""An answer in plain words, for the terminal and for reports."""

import re
from collections.abc import Mapping, Sequence

from sdp.answer import Answer, Outcome, loss_of, score_of
from sdp.problem import Problem, State

Table = tuple[list[str], list[list[str]]]
Section = str | Table
"""A paragraph, or a table as its header and rows."""

TINY = 1e-6
"""A risk under this is called tiny, and is never given as odds."""
_PHRASES = {
    r"(extinction|colonization)\.intercept": "the rate of {}",
    r"(extinction|colonization)\.(area|distance|length)_km2?": "the effect of {1} on {0}",
    r"extinction\.(?!factor)([^.]+)": "the effect of {} on extinction",
    r"bad_years\.([^.]+)\.chance": "the chance of a {} year",
    r"bad_years\.([^.]+)\.(extinction|colonization)_odds": "the effect of a {} year on {}",
}
"""For the fields whose own names would mean nothing to a reader."""
_COEFFICIENT = r"(^|\.)(extinction|colonization)\.(?!factor$)[^.]+$"


def figures(numbers: Sequence[float]) -> list[str]:
    """Numbers with three significant digits, or as many more as it takes to tell different ones apart."""
    distinct = len({f"{number:.12g}" for number in numbers})
    digits = next(count for count in range(3, 13) if len({f"{n:.{count}g}" for n in numbers}) >= distinct)
    return [_figure(number, digits) for number in numbers]


def _figure(number: float, digits: int = 3) -> str:
    if 1000 <= abs(number) < 1e15:
        return f"{number:,.{max(digits - len(str(int(abs(number)))), 0)}f}"
    return f"{number:.{digits}g}"


def odds(chance: float) -> str:
    """A chance as a reader would say it, such as "1 in 2,800". No data could support longer odds than TINY."""
    if chance > 0.01:
        return f"{chance:.1%}" if chance < 0.999 or chance == 1 else "over 99.9%"
    return "under 1 in a million" if chance < TINY else f"1 in {float(f'{1 / chance:.2g}'):,.0f}"


def percent(chance: float) -> str:
    """A chance to two digits, or as odds where a percentage would be mostly zeros."""
    if chance < 1e-4:
        return odds(chance)
    return odds(chance) if 0.99 < chance < 1 else f"{100 * chance:.0f}%" if chance >= 0.1 else f"{100 * chance:.2g}%"


def spoken(name: str) -> str:
    """A field or a question, as words."""
    for pattern, phrase in _PHRASES.items():
        if found := re.fullmatch(rf"(?:models\.(?:([^.]+)\.)?)?{pattern}", name):
            model, *parts = found.groups()
            return phrase.format(*parts).replace("_", " ") + f" (model {model})" * bool(model)
    return name.replace("_", " ")


def state_text(state: State) -> str:
    """A state on one line, or nothing if it is too detailed for that."""
    text = str(state)
    if isinstance(state, Mapping):
        text = ", ".join(f"{key}={_part(value)}" for key, value in state.items())
    return text if state is not None and len(text) <= 80 else ""


def _part(value: object) -> str:
    """One part of a state. A point of a grid, such as a third, is cut to six digits."""
    return (f"{value:.6g}" if abs(value) < 1e5 else f"{value:.0f}") if isinstance(value, float) else str(value)


def heading(problem: Problem, answer: Answer) -> str:
    parts = [f"Year {answer.year}" + (f" of {problem.horizon}" if problem.horizon else "")]
    if state := state_text(answer.state):
        parts.append(f"state {state}")
    if answer.method == "approximate":
        parts.append("approximate answer")
    return "\n".join(filter(None, [problem.title, ", ".join(parts)]))


def shown(problem: Problem, outcome: Outcome | Answer) -> float:
    """The figure to tell a reader: the risk, the value, or a cost without its minus sign."""
    return 0 - outcome.value if problem.measure.cost else score_of(outcome)


def meaning(problem: Problem) -> str:
    """What the risk is, or else the value."""
    measure = problem.measure
    return f"The risk is {measure.risk}." if measure.risk else f"The value is {measure.value}."


def outlook(problem: Problem, answer: Answer) -> str:
    """What following the advice is expected to achieve."""
    about = "approximately " * (answer.method == "approximate")
    if problem.measure.cost:
        what = problem.measure.value.removeprefix("minus ")
        return f"Following the advice, {what} is {about}{_figure(shown(problem, answer))}."
    if answer.risk is None:
        return f"The value is {problem.measure.value}. Following the advice, it is {about}{_figure(answer.value)}."
    risk = f"{about}{_figure(answer.risk)} ({odds(answer.risk)})"
    return f"The risk is {problem.measure.risk}. Following the advice, it is {risk}."


def doubts(answer: Answer, cost: str | None = None) -> list[str]:
    """What the uncertain numbers do to the answer. `cost` is the measure's."""
    spread, doubt = answer.spread, answer.uncertainty
    if spread is None or doubt is None or not doubt.drivers:
        return []
    figure, sign = cost or ("value" if answer.risk is None else "risk"), -1 if cost else 1
    low, median, high = map(_figure, sorted(sign * point for _, point in spread))
    error = f", and has a standard error of {doubt.error:.1g}" * bool(doubt.error)
    first, *others = doubt.drivers
    beyond = f"{_figure(first.beyond)} or {first.side}er"
    if re.search(_COEFFICIENT, first.field):
        beyond = f"{first.side}est (a logit coefficient of {beyond})"
    tail = f"{percent(first.chance)} of draws in which it is {beyond}"
    driver = f"in the {tail}, the {figure} is {_figure(sign * first.figure)}"
    if first.share is not None and first.share > 2 * first.chance:
        driver = f"{percent(first.share)} of the risk comes from the {tail}"
    excess = [abs(each.figure - score_of(answer)) for each in doubt.drivers]
    also = [spoken(each.field) for each, own in zip(others[:3], excess[1:], strict=False) if own > excess[0] / 3]
    return [
        f"That {figure} is a mean over {doubt.draws:,} draws of the uncertain numbers{error}. In 9 draws out of 10 it "
        f"lies between {low} and {high}, and the median is {median}.",
        f"The {figure} depends most on {spoken(first.field)}: {driver}." + f" Next: {', '.join(also)}." * bool(also),
        f"At the true model and numbers, the chance that this is the best action is {doubt.chance_best:.0%}.",
    ]


def sections(problem: Problem, answer: Answer) -> list[Section]:
    """What to show of an answer: the kind's own choice, or else its actions and details."""
    return problem.sections(answer) or [actions_table(problem, answer), *detail_tables(answer)]


def actions_table(problem: Problem, answer: Answer) -> Table:
    """The actions, best first."""
    ranked = sorted(answer.actions.items(), key=lambda item: loss_of(item[1]))
    scores = figures([shown(problem, outcome) for _, outcome in ranked])
    rows = [
        [problem.advice(name), score, "advised" * (name == answer.action)]
        for (name, _), score in zip(ranked, scores, strict=True)
    ]
    return ["This year", _score_title(problem, answer), ""], rows


def models_table(problem: Problem, answer: Answer) -> Table:
    """What each model would choose."""
    rows = []
    for model, weight in zip(problem.models, problem.weights, strict=True):
        choice = answer.by_model[model.name]
        sides = ", ".join(f"{question.replace('_', ' ')} {side}" for question, side in model.hypotheses.items())
        name = f"{model.name} ({sides})" if sides else model.name
        rows.append([name, f"{weight:.3g}", problem.advice(choice.action), _figure(shown(problem, choice))])
    return ["If this model were known", "Weight", "It would", _score_title(problem, answer)], rows


def detail_tables(answer: Answer) -> list[Section]:
    """Each of the answer's details that is a list of rows, under its title."""
    sections: list[Section] = []
    for key, rows in (answer.details or {}).items():
        if isinstance(rows, list) and rows and isinstance(rows[0], Mapping):
            cells = [[_cell(row.get(column)) for column in rows[0]] for row in rows]
            sections += [_title(key) + ":", ([_title(column) for column in rows[0]], cells)]
    return sections


def _title(key: str) -> str:
    return key[:1].upper() + key[1:].replace("_", " ")


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return _figure(value) if isinstance(value, float) else "" if value is None else str(value)


def information(answer: Answer, cost: str | None = None) -> str:
    """What the expected value of perfect information means here."""
    lead = "Value of information (EVPI" + ", approximate" * (answer.method == "approximate") + "): "
    change = f"lower the {cost}" if cost else "raise the value" if answer.risk is None else "lower the risk"
    error = evpi_error(answer)
    if answer.evpi < 2 * error:
        most = f"{answer.evpi + 2 * error:.2g}"
        return f"{lead}too small to measure. Knowing the true model would probably {change} by less than {most}."
    if answer.evpi == 0:
        return lead + "0. Knowing the true model would not improve the expected result."
    score = abs(score_of(answer))
    share = (
        f", which is {100 * answer.evpi / score:.2g}% of it"
        if answer.evpi < 0.99 * score and (answer.risk or 1) >= TINY
        else ""
    )
    sampled = f" (standard error {error:.2g})" * bool(error)
    return f"{lead}knowing the true model would {change} by {_figure(answer.evpi)}{sampled}{share}."


def evpi_error(answer: Answer) -> float:
    """The standard error of the EVPI, or 0 if the answer gives none."""
    error = (answer.details or {}).get("evpi_error")
    return error if isinstance(error, float) else 0.0


def _score_title(problem: Problem, answer: Answer) -> str:
    figure = problem.measure.cost or ("value" if answer.risk is None else "risk")
    return _title(figure) + " (approximate)" * (answer.method == "approximate")
