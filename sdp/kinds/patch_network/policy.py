"""A manager's policy from one start, and runs of it under each of the M candidates for the truth, on every core."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise, zip_longest

import numpy as np

from sdp.engine.process import Floats, Ints
from sdp.engine.progress import report, watching
from sdp.kinds.patch_network.choosing import Guide, choose
from sdp.kinds.patch_network.ladders import ladder_of
from sdp.kinds.patch_network.levels import Ladder
from sdp.kinds.patch_network.network import L, N, Network, S
from sdp.kinds.patch_network.planner import ANY, Planner, plan, typical
from sdp.kinds.patch_network.schema import NetworkDocument
from sdp.kinds.patch_network.splitting import Trial, runs, scout
from sdp.kinds.patch_network.start import Start, side_by_side
from sdp.kinds.patch_network.states import residents_of
from sdp.uncertainty.draws import quantiles

Schedule = tuple[int, ...]
"""The actions that guide a policy in its first years, if any."""

_Scouted = tuple[Ladder, Floats]
_MOST_MODELS = 12  # that a planner weighs
_ROUGH_RUNS = 16
_WORTH_A_SCOUT = 32  # runs, from which a schedule gets a scout of its own. One costs about 12.
_SCOUT = 128, 24  # copies, and years after the plan
_QUICK_SCOUT = 40, 8  # where there are many draws, each of which needs one
_SLACK, _LEAST_SLACK = 1.5, 0.03  # a guide holds until the sketch likes it so many times less than at first, plus this


class Policy:
    """The planner of a manager who gives the candidates these `weights` (M,). With `idle`, it never acts.

    Where there are many draws, a policy that is `like` another makes do with that one's scouts.
    """

    def __init__(self, start: Start, weights: Floats, idle: bool = False, like: "Policy | None" = None) -> None:
        self.start, self.weights, self.idle = start, weights, idle
        network, (models, shares) = start.network, _spokesmen(start, weights)
        presumed, likely = residents_of(start.status) & network.suppressed[weights > 0].any(), start.candidates
        for _ in range(2):  # the second time, with the patches that the first plan would connect
            self.planner = Planner.of([typical(start.rates(model), likely) for model in models], shares, presumed)
            schedule = self._plan([[ANY]])[0][0]
            likely = schedule[schedule < network.size]
        bereft = self._plan([[ANY]], np.where(start.status <= N, S, start.status).astype(np.int8))[0][0]
        self._rescuers = 0 if idle else int(np.isin(bereft, np.flatnonzero(start.status == L)).sum())
        self._guides: dict[Schedule, tuple[Guide, Schedule]] = {}
        self._scouted: dict[int, dict[frozenset[int], _Scouted]] = {}
        if like and start.draws > _MOST_MODELS:
            self._scouted = like._scouted

    def act(self, states: Ints, year: int, schedule: Schedule = ()) -> Ints:
        """(R, P) -> (R,) actions."""
        distinct, inverse = np.unique(states.astype(np.int8), axis=0, return_inverse=True)
        basin, guide, step = self.start.basin, self._guide(schedule)[0], year - self.start.year
        return np.array([choose(basin, self.planner, guide, status, step) for status in distinct])[inverse.ravel()]

    def sketched(self, wishes: Sequence[Schedule]) -> tuple[list[Schedule], Floats]:
        """Whole schedules that keep to some `wishes` as far as is allowed, and the logs of their sketched losses."""
        schedules, losses = self._plan([(ANY,), *wishes])
        return list(map(tuple, schedules[1:].tolist())), losses[1:]

    def losses(self, stage: str, jobs: Sequence[tuple[Schedule, Ints, Ints]]) -> list[Floats]:
        """For each job, which is a schedule with some models (n,) and seeds (n,), the loss (n,) in a run of each."""
        losses = [np.empty(len(seeds)) for *_, seeds in jobs]
        batch = max(2000 // self.start.members**2, 1)  # runs that take some hundredths of a second
        scouts: dict[tuple[int, frozenset[int]], Callable[[], _Scouted]] = {}
        tasks = []
        for (schedule, models, seeds), own in zip(jobs, losses, strict=True):
            guide, whole = self._guide(schedule)
            for model in np.unique(models).tolist():
                places, known = np.flatnonzero(models == model), self._scouted.setdefault(model, {})
                key = frozenset(whole)
                if key not in known and known and len(places) < _WORTH_A_SCOUT:
                    key = next(iter(known))
                elif key not in known:
                    scouts.setdefault((model, key), partial(self._scout, model, whole))
                run = partial(self._run, model, key, guide, seeds, own)
                tasks += [partial(run, places[at : at + batch]) for at in range(0, len(places), batch)]
        for (model, key), found in zip(scouts, side_by_side(stage, list(scouts.values())), strict=True):
            self._scouted[model][key] = found
        side_by_side(stage, tasks)
        return losses

    def each(self, stage: str) -> Floats:
        """(M,) a rough loss under every candidate that has any weight."""
        models = np.flatnonzero(self.weights)
        repeats = -(-max(self.start.most_runs // 8, _ROUGH_RUNS) // len(models))
        seeds = np.arange(len(models) * repeats) + (self.start.network.problem.seed << 33)
        losses = np.zeros(len(self.weights))
        losses[models] = self.losses(stage, [((), models.repeat(repeats), seeds)])[0].reshape(-1, repeats).mean(axis=1)
        return losses

    def _plan(self, wishes: Sequence[Sequence[int]], status: Ints | None = None, step: int = 0) -> tuple[Ints, Floats]:
        status = self.start.status if status is None else status
        rows = np.array(list(zip_longest(*wishes, fillvalue=ANY))).T.copy()
        return plan(self.start.basin, self.planner, status, self.start.year + step, rows)

    def _guide(self, schedule: Schedule) -> tuple[Guide, Schedule]:
        """With the whole schedule that it will probably lead to. Its slack is enough while nothing much happens."""
        start = self.start
        if self.idle:
            return self._strict(waits := (start.network.size,) * start.planned), waits
        if schedule not in self._guides:
            status, gap = start.status.copy(), 0.0
            for step, (done, job) in enumerate(pairwise(schedule), 1):
                if done < len(status):
                    status[done] = N if status[done] == L else S
                least, own = self._plan([[ANY], [job]], status, step)[1]
                gap = max(gap, own - least)
            guide = self._strict(schedule)._replace(slack=_SLACK * gap + _LEAST_SLACK)
            self._guides[schedule] = guide, self.sketched([schedule])[0][0]
        return self._guides[schedule]

    def _strict(self, schedule: Schedule) -> Guide:
        return Guide(self.start.status, self.start.year, np.array(schedule, dtype=np.intp), np.inf)

    def _trial(self, model: int, ladder: Ladder, guide: Guide) -> Trial:
        return Trial(self.start.basin, self.start.rates(model), ladder, self.planner, guide)

    def _scout(self, model: int, schedule: Schedule) -> _Scouted:
        """Scouts keep strictly to a schedule, which is quicker, unless the isolated populations may run out."""
        start, guide = self.start, self._strict(schedule)
        ladder = ladder_of(start, model, guide.schedule[guide.schedule < start.network.size], self._rescuers)
        if ladder.promise.any() and start.draws <= _MOST_MODELS:
            guide = self._guide(schedule)[0]
        copies, years = _QUICK_SCOUT if start.draws > _MOST_MODELS else _SCOUT
        return ladder, scout(self._trial(model, ladder, guide), start.network.problem.seed, copies, years)

    def _run(self, model: int, key: frozenset[int], guide: Guide, seeds: Ints, losses: Floats, places: Ints) -> None:
        ladder, outlook = self._scouted[model][key]
        losses[places] = self.start.sign * runs(self._trial(model, ladder, guide), outlook, seeds[places])


@cache
def prepare(kind: type[NetworkDocument]) -> None:
    """Compile the kernels, or load them, on a network of one patch. In their own threads, Ctrl+C would have to wait."""
    report("Preparing the simulation, which takes a minute or two the first time", 0, 1)
    model = {"name": "any", "migration": "expressed", "extinction": {"intercept": 0}, "colonization": {"intercept": 0}}
    patch, goal = {"id": "any", "connected": False, "occupied": True}, {"type": "persistence", "years": 1}
    document = {"kind": "patch_network", "patches": [patch], "models": [model], "horizon": 1, "objective": goal}
    start = Start(Network(kind.parse(document | {"distance_km": 1})), np.array([L], dtype=np.int8), 1)
    with watching(None):
        start.alone(0)
        policy = Policy(start, np.ones(1))
        policy.act(start.status[None], 1)
        policy._scout(0, (0,))


def _spokesmen(start: Start, weights: Floats) -> tuple[list[int], Floats]:
    """The candidates that a planner weighs, and their weights. Of many draws, a typical one stands for each model's.

    A model with next to no loss is weighed too: a policy that ignored it could give it a large one.
    """
    logs = np.where(weights > 0, start.sketched, start.sketched.min())
    losses = np.exp(np.maximum(logs - logs.max(), -300)).reshape(-1, start.draws if len(weights) > _MOST_MODELS else 1)
    shares = weights.reshape(losses.shape) * losses
    models, found = [], []
    for group in np.argsort(-shares.sum(axis=1), kind="stable")[:_MOST_MODELS].tolist():
        if shares[group].any():
            [middle] = quantiles(losses[group], shares[group], [0.5])
            models.append(group * losses.shape[1] + int(np.argmax(losses[group] == middle)))
            found.append(shares[group].sum() / middle)
    return models, np.array(found)
