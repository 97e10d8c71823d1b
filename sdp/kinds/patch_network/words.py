"""A network's answer as paragraphs and tables."""

from typing import Any

from sdp.answer import Answer
from sdp.kinds.patch_network.schema import NetworkDocument
from sdp.verdict import close_rival
from sdp.words import Section, Table, figures

_MOST_ROWS = 25


def sections(problem: NetworkDocument, answer: Answer) -> list[Section]:
    details = answer.details or {}
    labels: dict[str | None, str] = {None: "(nothing)", **{patch.id: patch.label for patch in problem.patches}}
    shown: list[Section] = [f"Why: {details['reason']}", _ranking(answer, details["ranking"][:_MOST_ROWS], labels)]
    if (more := len(details["ranking"]) - _MOST_ROWS) > 0:
        shown.append(f"{more} more choices rank lower. The JSON answer lists them all.")
    if unranked := [f"{labels[row['id']]} ({row['why']})" for row in details["unranked"]]:
        rest = f" and {len(unranked) - 10} more" if len(unranked) > 10 else ""
        shown.append(f"Not possible this year: {', '.join(unranked[:10])}{rest}.")
    if len(details["schedule"]) > 1:
        shown.append("The likely schedule, if each job succeeds. Solve again every year: what happens can change it.")
        shown.append((["Year", "Reconnect"], [[str(row["year"]), labels[row["id"]]] for row in details["schedule"]]))
    return shown


def _ranking(answer: Answer, ranking: list[dict[str, Any]], labels: dict[str | None, str]) -> Table:
    key, sampled = "value" if answer.risk is None else "risk", answer.method == "approximate"
    numbers, best = [row[key] for row in ranking], ranking[0][key]
    scores = [f"{number:.4g}" if answer.risk is None else f"{number:.3g}" for number in numbers]
    rows, rival = [], close_rival(answer)
    for row, score in zip(ranking, scores if sampled else figures(numbers), strict=True):
        regret = ""
        if row["rank"] > 1:
            regret = _share(row["regret"] / best) if answer.risk else f"{row['regret']:.2g}"
            if sampled:
                regret += " ± " + (_error(row["regret_error"] / best) if answer.risk else f"{row['regret_error']:.1g}")
        rows.append([str(row["rank"]), labels[row["id"]], score, regret, _remark(row, rival)])
    regret = ("Extra risk" if key == "risk" else "Value lost") + " (± standard error)" * sampled
    return ["Rank", "Reconnect this year", key.title() + " (approximate)" * sampled, regret, ""], rows


def _remark(row: dict[str, Any], rival: str | None) -> str:
    if row["rank"] == 1:
        return "advised"
    if row["tied"]:
        return "tied"
    return "about as good" if row["action"] == rival else ""


def _share(ratio: float) -> str:
    return f"{ratio:.1%}" if ratio < 0.1 else f"{ratio:,.0%}" if ratio < 1000 else f"{ratio:.2g} times"


def _error(ratio: float) -> str:
    """Rounded up where it would otherwise read as none."""
    return _share(max(ratio, 0.001))
