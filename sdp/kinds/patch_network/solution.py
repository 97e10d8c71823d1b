"""The approximate solver: the planner's policy, with first actions chosen and every figure found by simulation.

It answers roughly at first, and then again with four times the runs, so that it can stop at any time.
"""

import json
import math
import time
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from sdp.answer import Answer, Choice, Outcome, score_of
from sdp.engine.process import Floats, Ints
from sdp.engine.progress import best_so_far
from sdp.kinds.patch_network.dynamics import NetworkDynamics
from sdp.kinds.patch_network.estimates import Estimates, Known
from sdp.kinds.patch_network.network import Network
from sdp.kinds.patch_network.policy import Policy, Schedule, prepare
from sdp.kinds.patch_network.race import Race
from sdp.kinds.patch_network.ranking import SURE, Doubt, explain
from sdp.kinds.patch_network.schema import STATUS, NetworkDocument, NetworkRates
from sdp.kinds.patch_network.series import FEWEST_RUNS, Estimate, stake
from sdp.kinds.patch_network.start import Start
from sdp.problem import Problem, Scope, State
from sdp.solving.candidates import Candidates, expand
from sdp.solving.exact import SMALLEST_RISK
from sdp.solving.solution import Columns, Solution
from sdp.uncertainty.draws import Draws

_POLICY_ERROR = 0.01  # first actions this close may change places under the best policy
_ROUGH = 0.1  # a relative standard error
_REMOTE = 1e-15  # a risk
_LEAST_ERROR = 1e-6  # relative. Runs that all agree may still have missed something, so 0 is never claimed.
_SCHEDULE_RUNS = 200
_CUT = (
    "The work was stopped early, so the errors are wider than usual and another run may advise another stream. Before "
    "you act on it, let it finish, with no time limit."
)


class ApproximateRanking(Solution):
    """The answer for one state and year, and a policy for the states that may follow."""

    def __init__(
        self, problem: Problem, scope: Scope, answer: Answer, guides: list[Schedule], draw_losses: Floats
    ) -> None:
        """`problem` has been through `expand`. The `guides` are each known model's, and last the advised policy's."""
        self.candidates, self.answer, self.draw_losses = Candidates(problem), answer, draw_losses
        self.guides = guides
        super().__init__(self.candidates.origin, scope)

    @classmethod
    def expand(cls, problem: Problem, scope: Scope) -> Problem:
        def sketched(expanded: Problem) -> Floats:
            return np.exp(_start(expanded, scope).sketched)

        prepare(type(cast(NetworkDocument, problem)))
        return expand(problem, sketched)

    @classmethod
    def compute(cls, problem: Problem, scope: Scope) -> Self:
        deadline = time.monotonic() + (scope.time or math.inf)
        prepare(type(cast(NetworkDocument, problem)))  # first, so that one Ctrl+C ends a long compilation

        def rounds() -> Iterator[tuple[Problem, Estimates, Answer, list[Schedule]]]:
            expanded = cls.expand(problem, scope)
            estimates = Estimates(_start(expanded, scope), Candidates(expanded))
            for answer, guides in _answers(estimates, scope):
                yield expanded, estimates, answer, guides

        (expanded, estimates, answer, guides), is_whole = best_so_far(rounds(), deadline)
        return cls(expanded, scope, answer if is_whole else answer.warning(_CUT), guides, estimates.draw_losses)

    @classmethod
    def restore(cls, problem: Problem, scope: Scope, arrays: Mapping[str, NDArray[Any]]) -> Self:
        if problem.uncertainty:
            problem = problem.expanded(Draws.restore(arrays))
        answer, guides = Answer.model_validate_json(arrays["answer"].tobytes()), json.loads(arrays["guides"].tobytes())
        return cls(problem, scope, answer, list(map(tuple, guides)), arrays["draw_losses"])

    def arrays(self) -> Columns:
        texts = {"answer": self.answer.model_dump_json(), "guides": json.dumps(self.guides)}
        arrays = {name: np.frombuffer(text.encode(), dtype=np.uint8) for name, text in texts.items()}
        return {**arrays, "draw_losses": np.asarray(self.draw_losses), **self.candidates.draws.arrays()}

    def lookup(self, state: State, year: int) -> Answer | None:
        return self.answer if (state, year) == (self.scope.state, self.scope.year) else None

    def years(self) -> range:
        return range(self.scope.year, self.scope.year + 1)

    def policy(self, year: int) -> Columns:
        """One row: the state that was solved for."""
        answer = self.recommend(self.scope.state, year)
        row = {STATUS + name: status for name, status in answer.state.items()}
        row |= answer.model_dump(include={"action", "value", "risk", "evpi", "decided_by_tie_break", "method"})
        row |= {f"action_if_{name}": choice.action for name, choice in answer.by_model.items()}
        return {name: np.array([cell]) for name, cell in row.items()}

    def worth(self, chances: Floats) -> tuple[float, float]:
        worth, error = self._estimates.worth(chances, self.guides[-1], self._estimates.start.most_runs // 8)
        return worth, _never_zero(error, score_of(self.answer))

    def act(self, states: Ints, year: int, model: int | None) -> Ints:
        """(R,) the advised policy's actions in states (R, P), or those of a manager who knows the model."""
        known = self.candidates.known
        weights = self.candidates.weights if model is None else known.weights * (known.groups == model)
        return Policy(self._estimates.start, weights).act(states, year, self.guides[-1 if model is None else model])

    def react(self, states: Ints, year: int, weights: Floats) -> Ints:
        """The same for a manager who gives the candidates these weights. Only today's have had a race."""
        guide = self.guides[-1] if np.allclose(weights, self.candidates.weights) else ()
        return Policy(self._estimates.start, weights).act(states, year, guide)

    @cached_property
    def _estimates(self) -> Estimates:
        return Estimates(_start(self.candidates.problem, self.scope), self.candidates)


def _start(problem: Problem, scope: Scope) -> Start:
    network = Network(cast(NetworkDocument, problem))
    return Start(network, network.encode(scope.state), scope.year)


def best_plan(problem: Problem, scope: Scope) -> tuple[Estimate, list[int]]:
    """The loss and the likely schedule alone, which take less work than a whole answer."""
    problem = ApproximateRanking.expand(problem, scope)
    estimates = Estimates(start := _start(problem, scope), Candidates(problem), precision=0.02)
    leader = estimates.race(start.most_runs).leader
    return _floored(estimates.loss(leader, start.most_runs // 2)), likely_schedule(estimates.policy, leader)


def likely_schedule(policy: Policy, guide: Schedule) -> list[int]:
    """Each year's likeliest action in simulated runs, given that the earlier ones were taken and succeeded."""
    start, rng = policy.start, np.random.default_rng(0)
    dynamics = NetworkDynamics(start.network.problem)
    dynamics.network.success = np.ceil(dynamics.network.success)
    runs = min(_SCHEDULE_RUNS, 40 * _SCHEDULE_RUNS // len(start.status))
    models = np.searchsorted(np.cumsum(policy.weights), (np.arange(16) + 0.5) / 16).repeat(-(-runs // 16))
    states, schedule = np.tile(start.status, (len(models), 1)), [guide[0]]
    for year in range(start.year + 1, start.basin.horizon + 1):
        for model in np.unique(models).tolist():
            own = states[models == model]
            states[models == model] = dynamics.step(model, own, np.full(len(own), schedule[-1]), year, rng)[0]
        actions = policy.act(states, year, guide)
        schedule.append(int(np.bincount(actions).argmax()))
        kept = np.resize(np.flatnonzero(actions == schedule[-1]), len(models))
        states, models = states[kept], models[kept]
    return schedule


def _answers(estimates: Estimates, scope: Scope) -> Iterator[tuple[Answer, list[Schedule]]]:
    """Ever more precise ones. Runs are kept, so each answer pays only for those that it adds."""
    start, candidates = estimates.start, estimates.candidates
    origin = Network(cast(NetworkDocument, candidates.origin))
    schedules: dict[Schedule, list[int]] = {}
    for most in sorted({max(start.most_runs // 4**power, FEWEST_RUNS) for power in range(4)}):
        race = estimates.race(4 * most)
        if race.leader not in schedules:
            schedules[race.leader] = likely_schedule(estimates.policy, race.leader)
        yield _answer(estimates, origin, scope, race, schedules[race.leader], most)


def _answer(
    estimates: Estimates, network: Network, scope: Scope, race: Race, schedule: list[int], most: int
) -> tuple[Answer, list[Schedule]]:
    problem, candidates, leader = network.problem, estimates.candidates, network.actions[race.leader[0]]
    best, idle = _floored(estimates.loss(race.leader, 4 * most)), _floored(estimates.baseline(most))
    losses, doubts = {}, {}
    for action, regret in _regrets(race, best.mean).items():
        tied = regret.mean <= SURE * regret.error + _POLICY_ERROR * stake(best.mean) or abs(best.mean) < SMALLEST_RISK
        losses[network.actions[action]] = best.mean + max(regret.mean, 0)
        regret_error = _never_zero(regret.error, best.mean) * (action != race.leader[0])
        doubts[network.actions[action]] = Doubt(math.hypot(best.error, regret.error), regret_error, bool(tied))

    known = {name: _if_known(estimates, model, race.leader, best, most) for model, name in enumerate(candidates.names)}
    gains = problem.weights[:, None] * [each.gain for each in known.values()]
    ties = [name for name in sorted(losses, key=losses.__getitem__) if doubts[name].tied and name != leader]
    more: dict[str, Any] = {}
    if candidates.problem.drawn:
        everything = max(estimates.foresight(race.leader) * abs(best.mean), gains[:, 0].sum())
        spread, doubt = candidates.doubt(estimates.each, None, estimates.chance_best(race.leader[0]), everything)
        more = {
            "spread": spread,
            "uncertainty": doubt.model_copy(update={"error": best.error, "baseline_error": idle.error}),
        }
    answer = Answer(
        action=leader,
        advice=problem.advice(leader),
        **problem.scores(best.mean),
        baseline=Outcome(**problem.scores(idle.mean)),
        actions={name: Outcome(**problem.scores(loss)) for name, loss in losses.items()},
        by_model={
            name: Choice(action=network.actions[own.schedule[0]], **problem.scores(own.loss.mean))
            for name, own in known.items()
        },
        evpi=min(gains[:, 0].sum(), abs(best.mean)),
        decided_by_tie_break=bool(ties),
        method="approximate",
        state=scope.state,
        year=scope.year,
        notes=_notes(problem, race, best, ties, known),
        **more,
    )
    errors = {
        "evpi_error": _never_zero(math.hypot(*gains[:, 1]), best.mean) * (len(known) > 1),
        "by_model_error": {name: _floored(own.loss).error for name, own in known.items()},
        "baseline_error": idle.error,
    }
    guides = [own.schedule for own in known.values()]
    return explain(network, answer, schedule, doubts, **errors), [*guides, race.leader]


def _floored(estimate: Estimate) -> Estimate:
    return Estimate(estimate.mean, _never_zero(estimate.error, estimate.mean))


def _never_zero(error: float, loss: float) -> float:
    return float(max(error, _LEAST_ERROR * abs(loss), SMALLEST_RISK))


def _regrets(race: Race, loss: float) -> dict[int, Estimate]:
    """Of every action. The sketch places those that were not run, and its error is judged by those that were."""
    run = {action: race.sketched[action] for action in race.regrets}
    found = np.array([race.regrets[action].mean for action in run]) / (abs(loss) or 1)
    guessed = np.expm1(np.clip(list(run.values()), None, 300))
    is_count = loss <= 0 and guessed.any()  # the sketch has it on a scale of its own
    scale = max(found @ guessed / (guessed @ guessed), 0.0) if is_count else 1.0
    miss = float(np.sqrt(np.mean(((found - scale * guessed) / (1 + np.abs(found))) ** 2)))
    regrets = {}
    for action, log in race.sketched.items():
        guess = max(scale * math.expm1(min(log, 300)), float(np.median(found)))
        regrets[action] = race.regrets.get(action, Estimate(abs(loss) * guess, abs(loss) * miss * (1 + guess)))
    return regrets


def _if_known(estimates: Estimates, model: int, leader: Schedule, best: Estimate, most: int) -> Known:
    candidates = estimates.candidates
    weights = candidates.known.weights * (candidates.owners == model)
    if not candidates.weights[candidates.owners != model].any():
        return Known(leader, best, Estimate(0.0, 0.0))
    stage = f"Ranking them if {candidates.names[model]} is true"
    known = estimates.informed(weights, leader, most // min(len(candidates.names), 8), stage, depth=4)
    drawn = candidates.draws.error(estimates.each[candidates.owners == model], weights[candidates.owners == model])
    return known._replace(loss=Estimate(known.loss.mean, math.hypot(known.loss.error, drawn)))


def _notes(problem: NetworkDocument, race: Race, best: Estimate, ties: list[str], known: dict[str, Known]) -> list[str]:
    notes = []
    if problem.measure.risk and best.mean < SMALLEST_RISK:
        notes.append(
            f"The risk is zero or too small to report (under {SMALLEST_RISK:g}), so the streams cannot be told apart. "
            "A longer or stricter objective would separate them."
        )
    elif ties:
        others = "; ".join(map(problem.advice, ties[:5])) + (f"; or {len(ties) - 5} more" if len(ties) > 5 else "")
        notes.append(f"The leading choices cannot be told apart. It may be just as good to {others}.")
    spread = best.error / abs(best.mean) if abs(best.mean) > SMALLEST_RISK else 0.0
    size = f"{spread:.1%}" if spread >= 1e-3 else "under 0.1%"
    error = f" (standard error {size} for the first choice)" if spread else ""
    notes.append(
        f"This answer is approximate. Its figures are estimated from simulated futures{error}, in which later years "
        "follow a good policy that may not be the best."
    )
    if len(race.regrets) < len(race.sketched):
        notes.append(
            f"Only the {len(race.regrets)} most promising of the {len(race.sketched):,} choices were simulated. The "
            "others are placed by a rough formula, with the error that it made on those."
        )
    if spread > _ROUGH:
        notes.append("The estimate rests on a few of those futures and may be far off. Try another seed to check.")
    if rough := [model.name for model in problem.models if _is_rough(model, known[model.name].loss)]:
        names = " or ".join(rough)
        notes.append(f"If the true model is {names}, the figure and choice given for it are rough, and may be far off.")
    return notes


def _is_rough(model: NetworkRates, loss: Estimate) -> bool:
    """Under expressed migration the sketch misjudges a remote risk, and the policy's shortfall is in no error."""
    return loss.error > _ROUGH * abs(loss.mean) or (model.migration == "expressed" and 0 < loss.mean < _REMOTE)
