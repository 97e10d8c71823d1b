"""The two network solvers: the exact one's reach, and the approximate one's accuracy and speed.

`python -m benchmarks.networks PART ...` runs some of: exact, small, identical, lemhi, uncertain, large, huge.
"""

import math
import sys
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

import sdp
from benchmarks._tools import cpu_time, in_fresh_process, lemhi_peers, show
from sdp.engine.following import follow
from sdp.kinds.patch_network.solution import best_plan
from sdp.solving.scope import choose_scope

SEEDS = range(3000, 3300)  # the solver was developed on seeds below 200
THIRDS = ("plain", "complicated", "corner")


def random_network(seed: int, connected: str, isolated: str, horizon: int, length_km: float = 50) -> dict[str, Any]:
    """Patches with the given statuses along a river, under the Lemhi models."""
    rng = np.random.default_rng([7, seed])
    patches = [
        {
            "id": f"p{index}",
            "connected": status in "IS",
            "occupied": status in "IL",
            "area_km2": rng.uniform(20, 160),
            "road_density": rng.uniform(0.05, 0.9),
        }
        for index, status in enumerate(connected + isolated)
    ]
    along = rng.uniform(0, length_km, len(patches))
    changes = {"patches": patches, "distance_km": abs(along[:, None] - along).tolist(), "horizon": horizon}
    return sdp.load("lemhi-streams").document() | changes


def small_network(seed: int) -> Any:
    """6 to 9 patches, in thirds: plain, with all the complications, and in the corners that are hardest to sample."""
    rng = np.random.default_rng(seed)
    size, third = int(rng.integers(6, 10)), THIRDS[seed % 3]
    connected, isolated = "I" + rng.choice(["I", "S"], p=[0.3, 0.7]), rng.choice(["L", "R"], size - 2, p=[0.6, 0.4])
    document = random_network(seed, connected, "".join(isolated), int(rng.integers(3, 5)) if size > 6 else 3)
    if third == "complicated":
        document = random_network(seed, connected, "".join(isolated[:5]), 3)
        for patch in document["patches"][2:]:
            patch |= {"cost": 50 * int(rng.integers(1, 5)), "success": rng.uniform(0.5, 1)}
        document["patches"][3]["downstream"] = document["patches"][-1]["id"]
        drought = {"name": "drought", "chance": rng.uniform(0.01, 0.1), "extinction_odds": rng.uniform(3, 30)}
        rows = rng.normal([-0.025, -2.961, -1.071], [0.01, 0.905, 0.367], (3, 3)).tolist()
        columns = ["extinction.area_km2", "extinction.road_density", "colonization.intercept"]
        document |= {"budget": 300, "allow_wait": bool(rng.random() < 0.5)}
        document |= {
            "bad_years": [drought | {"colonization_odds": 0.3}],
            "uncertainty": {"draws": {"columns": columns, "rows": rows}},
        }
    elif third == "corner" and seed % 9 == 2:  # read soon after a long plan
        document = random_network(seed, connected, "".join(isolated[:5]), 6, length_km=20)
        document["objective"] = {"type": "persistence", "years": int(rng.integers(0, 4))}
    elif third == "corner" and seed % 9 == 5:  # scattered
        document = random_network(seed, connected, "".join(isolated), 3, length_km=300)
    elif third == "corner":  # migration is expressed, and nearly every population is to be connected
        document = random_network(seed, connected, "LLLLR"[: int(rng.integers(4, 6))] + "R", 4)
        document["models"] = [document["models"][seed % 2]]
    elif seed % 5 == 4:
        count, years = int(rng.integers(2, 5)), int(rng.choice([0, 5, 20]))
        document["objective"] = {"type": "connected_target", "count": count, "years": years}
    return sdp.load(document)


def true_loss(solution: Any) -> float:
    """What the approximate solver's policy really achieves, by following it in every state."""
    problem, weights = solution.candidates.problem, solution.candidates.weights
    system = problem.build(choose_scope(problem, states="reachable", method="exact"))
    years = range(1, problem.horizon + 1)
    policies = {year: solution.act(system.layout(year).statuses, year, None)[None, None] for year in years}
    start = system.locate(problem.read_state(), 1)
    *_, step = follow(system.process, np.zeros(len(weights), dtype=np.intp), policies)
    return float(weights @ step.losses[:, 0, start])


def as_network(counts: Any) -> Any:
    """A count problem as a network of identical patches, each named for its type."""

    def logit(chance: float) -> float:
        return math.log(chance / (1 - chance))

    patches = [
        {
            "id": f"{kind}{index}",
            "connected": kind in "INS",
            "occupied": kind in "INL",
            "migratory": kind == "I",
            "x": 1,
        }
        for kind, count in counts.read_state().items()
        for index in range(count)
    ]
    models = [
        {
            **model.model_dump(include={"name", "weight", "migration"}),
            "colonization": {"intercept": logit(model.colonization)},
            "extinction": {"intercept": -30, "x": (isolated := logit(model.extinction_isolated) + 30)},
            "connected_scale": {"x": (logit(model.extinction_connected or model.extinction_isolated) + 30) / isolated},
        }
        for model in counts.models
    ]
    shared = counts.model_dump(include={"horizon", "objective", "allow_wait"})
    return sdp.load({"kind": "patch_network", "patches": patches, "models": models, **shared})


def as_counts(network: Any) -> Any:
    """The count problem of a network's average patch and average distance."""
    size = len(network.patches)
    distance = np.sum(network.distance_km) / (size * (size - 1))
    mean = {name: np.mean([patch.field(name) for patch in network.patches]) for name in network.covariates}

    def extinction(model: Any, scale: dict[str, float]) -> float:
        logit = sum(slope * mean.get(name, 1) * scale.get(name, 1) for name, slope in model.extinction.items())
        return float(1 / (1 + math.exp(-logit)))

    models = [
        {
            **model.model_dump(include={"name", "weight", "migration"}),
            "colonization": 1
            / (1 + math.exp(-model.colonization.intercept - model.colonization.distance_km * distance)),
            "extinction_isolated": extinction(model, {}),
            "extinction_connected": extinction(model, model.connected_scale),
        }
        for model in network.models
    ]
    state = dict.fromkeys("INLSR", 0) | Counter(network.read_state().values())
    shared = network.model_dump(include={"horizon", "objective"})
    return sdp.load({"kind": "patch_counts", "state": state, "models": models, **shared})


def rules_of_thumb(network: Any, allowed: Any) -> dict[str, str]:
    """Each rule's first action."""
    patches = {f"connect:{patch.id}": (index, patch) for index, patch in enumerate(network.patches)}
    options = [name for name in allowed if name in patches]
    sources = [index for index, patch in patches.values() if patch.status == "I"]
    latent = sdp.solve(as_counts(network)).recommend().action == "connect_latent"

    def area(name: str) -> Any:
        return patches[name][1].field("area_km2")

    return {
        "largest first": max(options, key=area),
        "nearest first": min(options, key=lambda name: min(network.distance_km[j][patches[name][0]] for j in sources)),
        "the count model's type, then largest": max(options, key=lambda n: (patches[n][1].occupied == latent, area(n))),
    }


def exact() -> None:
    code = (
        "import sdp; from benchmarks.networks import random_network\n"
        "sdp.solve(sdp.load(random_network(0, 'IIS', 'LLLLRRRR', 4)), method='exact').recommend()"
    )
    seconds, peak, _ = in_fresh_process(code)
    measured, met = f"{seconds:.1f} s, {peak / 1e9:.2f} GB", seconds < 60 and peak < 4e9
    show("Exact: 11 patches, 8 candidates, horizon 4, four models", measured, "under 60 s and 4 GB", met)


class Trial(NamedTuple):
    """One small network, against the exact solver."""

    third: str
    regret: float
    """How far the exact risk of the chosen first action lies above the best."""
    error: float
    """How far the reported risk lies from the exact risk of that action."""
    covered: bool
    """Whether the stated 95% interval holds the true risk of the solver's own policy."""
    thumbs: dict[str, float]
    """The regret of each rule of thumb, on plain networks."""


def trial(seed: int) -> Trial:
    network, third = small_network(seed), THIRDS[seed % 3]
    truth = sdp.solve(network, method="exact", states="reachable").recommend()
    solution = sdp.solve(network, method="approximate")
    answer = solution.recommend()
    regrets = {action: choice.risk / truth.risk - 1 for action, choice in truth.actions.items()}
    thumbs = rules_of_thumb(network, truth.actions) if third == "plain" else {}
    return Trial(
        third,
        regrets[answer.action],
        abs(answer.risk / truth.actions[answer.action].risk - 1),
        abs(answer.risk - true_loss(solution)) <= 1.96 * answer.details["ranking"][0]["error"],
        {rule: regrets[action] for rule, action in thumbs.items()},
    )


def summarise(trials: list[Trial]) -> None:
    checks = {
        "first action within 2% of the best": (lambda each: each.regret <= 0.02, 0.98),
        "risk within 10% of the exact one": (lambda each: each.error <= 0.1, 0.95),
        "95% interval holds the policy's true risk": (lambda each: each.covered, 0.9),
    }
    for what, (passes, target) in checks.items():
        share = np.mean([passes(each) for each in trials])
        parts = [f"{third} {np.mean([passes(each) for each in trials if each.third == third]):.0%}" for third in THIRDS]
        show(f"{len(trials)} networks: {what}", f"{share:.1%} ({', '.join(parts)})", f"{target:.0%}", share >= target)
    show("The worst regret and error", "{:.1%} and {:.1%}".format(*np.max([each[1:3] for each in trials], axis=0)))
    plain = [each.thumbs for each in trials if each.thumbs]
    for rule in plain[0]:
        show(
            f"Plain networks, within 2% by a rule of thumb: {rule}", f"{np.mean([e[rule] <= 0.02 for e in plain]):.0%}"
        )


def small() -> None:
    summarise([trial(seed) for seed in SEEDS])


def identical() -> None:
    lemhi, printed = (sdp.load(name).revised(tie_break=0) for name in ("lemhi", "lemhi-printed"))
    cases = {
        "lemhi": lemhi,
        "lemhi-printed": printed,
        "lemhi from I=2, L=2, R=18": lemhi.revised(state={"I": 2, "N": 0, "L": 2, "S": 0, "R": 18}),
        "lemhi, 6 connected after 20 years": lemhi.revised(
            objective={"type": "connected_target", "count": 6, "years": 20}
        ),
        "lemhi rates, 60 patches": lemhi.revised(state={"I": 12, "N": 0, "L": 20, "S": 6, "R": 22}),
    }
    for name, counts in cases.items():
        truth = sdp.solve(counts, states="reachable").recommend()
        answer = sdp.solve(as_network(counts), method="approximate").recommend()
        chosen = "connect_latent" if answer.action.startswith("connect:L") else "connect_resistant"
        known = ", ".join(f"{answer.by_model[model].risk / own.risk:.2f}" for model, own in truth.by_model.items())
        regret, ratio = truth.actions[chosen].risk / truth.risk - 1, answer.risk / truth.risk
        measured = f"regret {regret:.1%}; risk {ratio:.2f} × the exact {truth.risk:.1e}; by model {known}"
        show(f"Identical patches against the count model: {name}", measured)


def solving(problem: str) -> str:
    """Code that solves a problem and prints its answer."""
    return (
        f"import sdp; from benchmarks.networks import big_network; answer = sdp.solve({problem}).recommend()\n"
        "key, first = 'value' if answer.risk is None else 'risk', answer.details['ranking'][0]\n"
        "error = first['error'] / (first[key] or 1)\n"
        "print(f'{answer.action}, {key} {first[key]:.4g} ± {error:.2%}, baseline {answer.baseline[key]:.4g}')"
    )


def timed(what: str, code: str, most_jobs: float) -> None:
    """In a fresh process on every core, with the kernels already compiled."""
    job = min(lemhi_peers().values())
    cpu, (seconds, peak, printed) = cpu_time(lambda: in_fresh_process(code))
    measured = f"{seconds:.1f} s, {seconds / job:.1f} jobs ({cpu / job:.1f} of CPU), {peak / 1e9:.2f} GB. {printed}"
    show(what, measured, f"{most_jobs} jobs", seconds / job <= most_jobs and peak < 2e9)


def lemhi() -> None:
    problem = sdp.load("lemhi-streams")
    answers = [sdp.solve(problem.revised(seed=seed)).recommend() for seed in (0, 0, 1, 2, 3, 4)]
    timed("`lemhi-streams`", solving("'lemhi-streams'"), 1.5)
    timed("`sdp report lemhi-streams`", "import sdp; sdp.report('lemhi-streams')", 10)
    show("The same seed twice", "equal" if answers[0] == answers[1] else "different", "equal", answers[0] == answers[1])
    leaders, risks = Counter(answer.action for answer in answers[1:]), [answer.risk for answer in answers]
    agreed = all(
        row["tied"] or row["rank"] == 1 for a in answers for row in a.details["ranking"] if row["action"] in leaders
    )
    measured = f"{', '.join(f'{name} {n}' for name, n in leaders.items())}; risk {min(risks):.3g} to {max(risks):.3g}"
    show("Five seeds", measured, "one leader, or a tie", agreed)


def uncertain() -> None:
    problem = sdp.load("lemhi-streams-uncertain")

    def risk(seed: int, draws: int | None = None) -> tuple[float, float]:
        uncertainty = problem.uncertainty.model_copy(update={"seed": seed, "size": draws})
        seeded = problem.revised(seed=seed, uncertainty=uncertainty)
        return best_plan(seeded, choose_scope(seeded))[0] if draws else _risk_of(sdp.solve(seeded).recommend())

    timed("`lemhi-streams-uncertain`", solving("'lemhi-streams-uncertain'"), 5)
    truth = np.mean([risk(seed, 512)[0] for seed in range(100, 104)])
    risks, errors = np.transpose([risk(seed) for seed in range(12)]) / truth
    typical = np.sqrt(np.mean((risks - 1) ** 2))
    measured = f"{typical:.1%} typically, {abs(risks - 1).max():.1%} at worst; {errors.mean():.1%} is stated"
    show(f"Its error on 12 seeds, against {truth:.3g} from 2,048 draws", measured, "3%", typical <= 0.03)


def _risk_of(answer: Any) -> tuple[float, float]:
    return answer.risk, answer.details["ranking"][0]["error"]


def big_network(size: int, **changes: Any) -> Any:
    """A tenth of the patches are connected."""
    tenth = size // 10
    statuses = "I" * (tenth * 3 // 5) + "S" * (tenth * 2 // 5), "L" * (5 * tenth) + "R" * (4 * tenth)
    return sdp.load(random_network(0, *statuses, 10, length_km=size / 2) | changes)


def large() -> None:
    timed("200 patches, 180 candidates, 10 years", solving("big_network(200)"), 8)


def huge() -> None:
    timed("2,000 patches, 1,800 candidates", solving("big_network(2000)"), 150)
    occupied = solving("big_network(2000, objective={'type': 'occupied', 'years': 20})")
    timed("The same, for the number that are occupied after 20 years", occupied, 150)


PARTS = {part.__name__: part for part in (exact, small, identical, lemhi, uncertain, large, huge)}


def main() -> None:
    for part in PARTS.values():
        part()


if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
