"""The three lines that open every answer: is acting worth it, what to do, and is it worth finding out first."""

from sdp.answer import Answer, Outcome, Verdict, loss_of, score_of
from sdp.problem import Problem
from sdp.words import TINY, evpi_error, figures, odds, percent, shown, spoken

_CLOSE_RISK, _CLOSE_VALUE = 0.02, 0.001
"""Results within this share of each other are as good as equal: no rate in ecology is known that well."""
_WORTH_RISK, _WORTH_VALUE = 0.1, 0.01
"""Knowing more is called worth it from this share of the result. No real study gains as much as knowing all."""
NEARLY_SURE = 0.99
"""Above this risk the goal is out of reach, and no gain is called worth it."""


def concluded(problem: Problem, answer: Answer) -> Answer:
    """The answer with its verdict, unless its kind has given it one, and with the notes that any kind needs."""
    notes = []
    if _are_tiny(answer) and answer.uncertainty and answer.uncertainty.drivers:
        notes.append(
            "This tiny risk allows for doubt in the uncertain numbers alone. Every other rate is taken as known, and "
            "the true risk may be far higher."
        )
    elif _are_tiny(answer):
        notes.append(
            "This tiny risk comes from rates that are taken as known. Real rates never are, and the true risk may be "
            "many thousands of times higher. Add their uncertainty to the problem before you quote it."
        )
    return answer.model_copy(
        update={"verdict": answer.verdict or verdict(problem, answer), "notes": answer.notes + notes}
    )


def verdict(problem: Problem, answer: Answer) -> Verdict:
    acting, action = _acting(problem, answer), f"What to do: {answer.advice}."
    if rival := close_rival(answer):
        action += f" It is about as good to {problem.advice(rival)}."
        if not acting.startswith("Either will do"):
            acting += f" For this year's action, either will do: {_why_close(answer, answer.actions[rival])}."
    return Verdict(acting=acting, action=action, learning=_learning(problem, answer))


def close_rival(answer: Answer) -> str | None:
    """The best of the other actions, if the choice between it and the advice hardly matters."""
    rivals = {name: loss_of(outcome) for name, outcome in answer.actions.items() if name != answer.action}
    rival = min(rivals, key=rivals.__getitem__, default=None)
    if rival is None:
        return None
    other = answer.actions[rival]
    is_close = abs(rivals[rival] - loss_of(answer)) <= _margin(answer) or _are_tiny(answer, other)
    return rival if is_close or (answer.decided_by_tie_break and rivals[rival] >= loss_of(answer)) else None


def _margin(answer: Answer) -> float:
    if answer.risk is None:
        return _CLOSE_VALUE * abs(answer.value)
    return _CLOSE_RISK * min(answer.risk, answer.value) + 1e-12 * answer.risk


def _are_tiny(*outcomes: Answer | Outcome) -> bool:
    return all(outcome.risk is not None and outcome.risk < TINY for outcome in outcomes)


def _why_close(answer: Answer, other: Outcome) -> str:
    if _are_tiny(answer, other):
        return f"the best two both leave a risk {odds(0)}"
    if abs(loss_of(other) - loss_of(answer)) > _margin(answer):
        return "the best two cannot be told apart"
    share, figure = (_CLOSE_VALUE, "value") if answer.risk is None else (_CLOSE_RISK, "risk")
    return f"the best two differ by under {percent(share)} of the {figure}"


def _acting(problem: Problem, answer: Answer) -> str:
    idle, figure = answer.baseline, problem.measure.cost or ("value" if answer.risk is None else "risk")
    numbers = [shown(problem, each) for each in (idle or answer, answer)]
    without, following = figures(numbers) if answer.risk is None else map(percent, numbers)
    about = " (approximately)" * (answer.method == "approximate")
    if (answer.risk or 0) > NEARLY_SURE:
        return f"No plan is enough: even with the best, the risk is {following}{about}. Check the rates and the goal."
    if idle is None:
        return f"No action here counts as doing nothing. With the advice, the {figure} is {following}{about}."
    if _are_tiny(answer, idle):
        return f"Either will do: with or without action, the risk is {odds(0)} at these rates{about}."
    gain = loss_of(idle) - loss_of(answer)
    if gain > _margin(answer):
        change = "raises the value" if figure == "value" else f"cuts the {figure}"
        return f"Acting is worth it: it {change} from {without} to {following}{about}."
    if gain < -_margin(answer):
        return f"Doing nothing would be better than this plan: a {figure} of {without} against {following}{about}."
    if abs(gain) <= 1e-9 * abs(loss_of(answer)):
        return f"Acting is not worth it: doing nothing gives the same {figure}, {without}{about}."
    return f"Either will do: the {figure} is {following} with action, and {without} with none{about}."


def _learning(problem: Problem, answer: Answer) -> str:
    doubt, lead = answer.uncertainty, "Worth finding out first?"
    if len(problem.models) == 1 and not (doubt and doubt.draws > 1):
        return f"{lead} No, as far as this problem can say: it has one model, and takes every number as known."
    if _are_tiny(answer):
        return f"{lead} No: the risk is {odds(0)} already."
    worth, score = max(answer.evpi, doubt.evpi if doubt else 0), abs(score_of(answer))
    everything = "the true model"
    if doubt:
        everything = "the true model and numbers" if len(problem.models) > 1 else "the true numbers"
    enough = (_WORTH_VALUE if answer.risk is None else _WORTH_RISK) * score
    if answer.method == "approximate" and worth < enough < answer.evpi + 2 * evpi_error(answer):
        return f"{lead} Not clear: the simulation is too rough to tell whether knowing {everything} would gain much."
    if not worth:
        return f"{lead} No: knowing {everything} would gain nothing."
    change = f"cut the {problem.measure.cost}" if problem.measure.cost else "raise the value"
    gain = (
        f"{change} by {figures([worth])[0]}"
        if answer.risk is None
        else f"cut the risk by {percent(worth / score)} of itself"
    )
    if worth < enough:
        return f"{lead} No: even knowing {everything} would only {gain}."
    what = _question(problem, answer)
    if doubt and answer.evpi < worth / 2:
        what = "the uncertain numbers"
        if doubt.decisive:
            what += f", of which {spoken(doubt.decisive)} matters most to this year's choice"
    return f"{lead} Yes: {what}. Knowing {everything} would {gain}."


def _question(problem: Problem, answer: Answer) -> str:
    """The one question, if there is one, whose sides account for the models' different choices."""
    believed = [model for model in problem.models if model.weight]
    choices = [answer.by_model[model.name].action for model in believed]
    for question in dict.fromkeys(question for model in believed for question in model.hypotheses):
        sides = [model.hypotheses.get(question) for model in believed]
        if len(set(choices)) > 1 and len(set(zip(sides, choices, strict=True))) == len(set(sides)):
            return f"the question of {spoken(question)}"
    return "which model is true"
