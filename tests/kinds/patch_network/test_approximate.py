import signal
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest

import sdp
from benchmarks.networks import as_network, random_network, small_network, true_loss
from sdp.engine.progress import interruptible, watching
from sdp.kinds.patch_network.network import Network
from sdp.kinds.patch_network.policy import Policy
from sdp.kinds.patch_network.series import Estimate
from sdp.kinds.patch_network.solution import ApproximateRanking
from sdp.kinds.patch_network.start import Start
from sdp.solving.questions import ranges, sides
from sdp.solving.scope import choose_scope
from sdp.solving.solvers import solver_of
from sdp.verdict import verdict as verdict_of
from sdp.words import information
from tests.kinds.patch_network.samples import CASES, case, exact, with_patches

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DROUGHT = {"name": "drought", "chance": 0.03, "extinction_odds": 30, "colonization_odds": 0.2}
NUMBER = "extinction.area_km2"


def sampled(problem, action, runs):
    """The mean and standard error of one model's runs."""
    network = Network(problem)
    policy = Policy(Start(network, network.encode(problem.read_state()), 1), problem.weights)
    [losses] = policy.losses("", [((network.actions.index(action),), np.zeros(runs, dtype=int), np.arange(runs))])
    return Estimate.of(np.abs(losses))


@pytest.mark.parametrize("bad_years", [[], [DROUGHT]], ids=["", "droughts"])
@pytest.mark.parametrize("model", [1, 3])
@pytest.mark.parametrize(
    "objective",
    [
        {"type": "persistence", "years": 0},
        {"type": "persistence", "years": 1},
        {"type": "persistence", "years": 6},
        {"type": "persistence", "years": 100},
        {"type": "connected_target", "count": 2, "years": 0},
        {"type": "connected_target", "count": 2, "years": 40},
        {"type": "occupied", "years": 0},
        {"type": "occupied", "years": 30},
    ],
    ids=str,
)
def test_sampling_is_unbiased(objective, model, bad_years):
    """With one stream to choose, every policy is the best one."""
    problem = case("network_4", objective=objective, models=[CASES["network_4"]["problem"]["models"][model]])
    problem = with_patches(problem.revised(bad_years=bad_years), p4={"available": False}, p5={"available": False})
    truth = exact(problem)
    mean, error = sampled(problem, "connect:p2", 400)
    assert mean == pytest.approx(truth.value if truth.risk is None else truth.risk, rel=0, abs=4 * error)
    assert 0 < error < 0.06 * mean


@pytest.mark.parametrize("intercept", [6, 40])
def test_collapses_are_found_when_colonization_is_all_but_certain(intercept):
    rates = {"migration": "suppressed", "extinction": {"intercept": -1}, "colonization": {"intercept": intercept}}
    problem = case(
        "network_4",
        horizon=1,
        objective={"type": "persistence", "years": 50},
        patches=[{"id": name, "connected": True, "occupied": True} for name in "abcd"],
        distance_km=1,
        models=[{"name": "quick", **rates}],
    )
    assert sampled(problem, "wait", 400)[0] == pytest.approx(exact(problem).risk, rel=0.1)


@pytest.mark.parametrize(
    ("model", "state"),
    [(3, {"I": 2, "N": 0, "L": 11, "S": 1, "R": 8}), (0, {"I": 12, "N": 0, "L": 20, "S": 6, "R": 2})],
)
def test_tiny_risks_on_large_networks_match_the_count_model(model, state):
    lemhi = sdp.load("lemhi")
    counts = lemhi.revised(state=state, tie_break=0, models=[lemhi.models[model]])
    truth = sdp.solve(counts, states="reachable").recommend()
    mean, _ = sampled(as_network(counts), "connect:L0" if truth.action == "connect_latent" else "connect:R0", 200)
    assert truth.risk < 1e-12
    assert mean / truth.risk == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "populations", "runs"),
    [("lemhi", 0, 11, 2000), ("lemhi", 0, 16, 100), ("lemhi-printed", 1, 11, 400)],
    ids=["rescuers may run out", "rescuers to spare", "slow collapses"],
)
def test_risks_under_expressed_migration_are_neither_high_nor_low(name, model, populations, runs):
    lemhi, state = sdp.load(name), {"I": 2, "N": 0, "L": populations, "S": 1, "R": 8}
    counts = lemhi.revised(state=state, tie_break=0, models=[lemhi.models[model]])
    truth = sdp.solve(counts, states="reachable").recommend()
    mean, _ = sampled(as_network(counts), "connect:L0" if truth.action == "connect_latent" else "connect:R0", runs)
    assert mean / truth.risk == pytest.approx(1, abs=0.15)


def test_a_risk_that_needs_a_string_of_bad_years_to_empty_many_refuges():
    lemhi, state = sdp.load("lemhi-printed"), {"I": 1, "N": 0, "L": 14, "S": 0, "R": 1}
    goal = {"type": "persistence", "years": 30}
    counts = lemhi.revised(state=state, tie_break=0, models=lemhi.models[3:], horizon=1, objective=goal)
    truth = sdp.solve(counts.revised(bad_years=[DROUGHT]), states="reachable").recommend()
    mean, error = sampled(as_network(counts).revised(bad_years=[DROUGHT]), "connect:R0", 400)
    assert mean == pytest.approx(truth.actions["connect_resistant"].risk, rel=0, abs=4 * error)
    assert error < 0.1 * mean


@pytest.mark.parametrize("seed", [48, 54], ids=["a rival schedule fails a minor model", "the sketch's choice is poor"])
def test_the_race_finds_the_best_first_action_and_a_good_policy(seed):
    problem = small_network(seed)
    answer, truth = sdp.solve(problem, method="approximate").recommend(), exact(problem)
    assert answer.action == truth.action
    assert answer.risk == pytest.approx(truth.risk, rel=0.1, abs=0)


@pytest.mark.parametrize("name", ["network_0", "network_3"])
@pytest.mark.slow
def test_the_whole_answer_is_near_the_exact_one(name):
    truth, answer = exact(case(name)), sdp.solve(case(name), method="approximate").recommend()
    assert (answer.method, answer.action) == ("approximate", truth.action)
    for row in answer.details["ranking"]:
        assert 0 < row["error"] < 0.1 * row["risk"]
        assert row["risk"] == pytest.approx(truth.actions[row["action"]].risk, rel=0.02, abs=4 * row["error"])
    for model, choice in truth.by_model.items():
        assert answer.by_model[model].risk == pytest.approx(choice.risk, rel=0.2)
    assert answer.evpi == pytest.approx(truth.evpi, abs=4 * answer.details["evpi_error"] + 0.01 * truth.risk)
    assert answer.details.keys() - {"baseline_error"} == truth.details.keys()
    assert any("approximate" in note for note in answer.notes)


def quick(**changes):
    models = CASES["network_0"]["problem"]["models"][3:]
    return case("network_0", **{"models": models, "objective": {"type": "persistence", "years": 10}} | changes)


def test_a_seed_fixes_the_answer_and_it_can_be_stored():
    first, again, other = (sdp.solve(quick(seed=seed), method="approximate") for seed in (1, 1, 2))
    assert first.recommend() == again.recommend() != other.recommend()
    assert ApproximateRanking.restore(first.problem, first.scope, first.arrays()).recommend() == first.recommend()
    header, row = first.policy_rows()
    assert dict(zip(header, row, strict=True))["action"] == first.recommend().action


def test_twins_are_reported_as_tied():
    twin = {"area_km2": 150, "road_density": 0.5}
    problem = with_patches(quick(distance_km=10), p2=twin, p3=twin, p4={"available": False}, p5={"available": False})
    answer = sdp.solve(problem, method="approximate").recommend()
    assert answer.decided_by_tie_break
    assert "cannot be told apart" in answer.notes[0]
    assert [row["tied"] for row in answer.details["ranking"]] == [True, True]


@pytest.mark.parametrize(
    "patches",
    [
        {f"p{n}": {"occupied": False} for n in range(6)},
        {f"p{n}": {"connected": True} for n in range(6)},
        {f"p{n}": {"connected": False} for n in range(6)},
        {f"p{n}": {"success": 0} for n in range(6)},
        {f"p{n}": {"area_km2": -1e5} for n in range(6)},
        {"p0": {"area_km2": 1e5}},
    ],
    ids=["no fish", "all connected", "none connected", "work always fails", "all die at once", "one never dies"],
)
def test_extremes(patches):
    problem = with_patches(quick(horizon=2), **patches)
    answer = sdp.solve(problem, method="approximate").recommend()
    assert answer.risk == pytest.approx(exact(problem).risk, rel=0.05, abs=1e-280)
    if answer.risk < 1e-280:
        assert "too small" in answer.notes[0]
    leader, *others = answer.details["ranking"]
    assert leader["error"] > 0
    assert all(row["error"] > 0 and row["regret_error"] > 0 for row in others)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 5, 8, 11], ids=["read soon", "scattered", "expressed", "read at once"])
def test_the_hard_corners_are_not_biased(seed):
    problem = small_network(seed)
    solution, truth = sdp.solve(problem, method="approximate"), exact(problem)
    answer = solution.recommend()
    assert answer.risk == pytest.approx(true_loss(solution), abs=4 * answer.details["ranking"][0]["error"], rel=0)
    assert answer.risk == pytest.approx(truth.risk, rel=0.1, abs=0)
    assert answer.baseline.risk == pytest.approx(truth.baseline.risk, rel=0.05, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ME_BY", "MS_BY"])
def test_the_advised_lemhi_schedule_has_the_risk_that_the_exact_solver_finds_at_full_size(model):
    """Each stream is put below the next, so that the 13 patches can be connected in that order only."""
    lemhi = sdp.load("lemhi-streams")
    order = [row["id"] for row in sdp.solve(lemhi).recommend().details["schedule"]]
    network, below = Network(lemhi), dict(zip(order, [None, *order], strict=False))
    kept = [at for at, patch in enumerate(lemhi.patches) if patch.connected or patch.id in below]
    patches = [
        lemhi.patches[at].model_dump() | {name: column[at] for name, column in network.covariates[0].items()}
        for at in kept
    ]
    problem = lemhi.revised(
        patches=[patch | {"downstream": below.get(patch["id"])} for patch in patches],
        distance_km=network.distances[0][np.ix_(kept, kept)],
        models=[each for each in lemhi.models if each.name == model],
    )
    mean, error = sampled(problem, f"connect:{order[0]}", 400)
    assert len(kept) == 13
    assert mean == pytest.approx(exact(problem).risk, rel=0, abs=4 * error)
    assert error < 0.06 * mean


def test_one_core_gives_the_same_answer(monkeypatch):
    answer = sdp.solve(quick(), method="approximate").recommend()
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 1)
    assert sdp.solve(quick(), method="approximate").recommend() == answer


@pytest.fixture
def ctrl_c():
    """Presses it. A test run that was started in the background would otherwise ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(("asked", "presses"), [(interruptible, 2), (nullcontext, 1)])
def test_ctrl_c_quits_if_pressed_twice_or_where_no_rough_answer_is_wanted(ctrl_c, asked, presses):
    pressed = []

    def press(stage, *_):
        if "if" in stage.split() or pressed:  # "Ranking them if ... is true" comes before the first answer
            pressed.append(stage)
            ctrl_c()

    with pytest.raises(KeyboardInterrupt), asked(), watching(press):
        sdp.solve("lemhi-streams")
    assert len(pressed) == presses
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_running_out_of_time_or_an_interrupt_gives_the_best_so_far(ctrl_c):
    problem, stages = sdp.load("lemhi-streams"), []
    assert solver_of(problem, choose_scope(problem)) is ApproximateRanking
    hurried = sdp.solve(problem, time=1e-3).recommend()

    def press_at_once(stage, *_):
        stages.append(stage)
        if len(stages) == 1:
            ctrl_c()

    with interruptible(), watching(press_at_once):
        assert sdp.solve(problem).recommend() == hurried
    assert "first rough answer" in stages[-1]
    assert "stopped early" in hurried.warnings[0]
    assert any("is ME_BN or ME_BY, the figure and choice given for it are rough" in note for note in hurried.notes)
    assert len(hurried.actions) == 19
    assert 0 < hurried.details["ranking"][0]["error"] < 0.2 * hurried.risk


def test_of_many_choices_the_best_are_simulated_and_all_have_errors():
    problem = sdp.load(random_network(0, "II", "LR" * 20, 2))
    answer = sdp.solve(problem.revised(models=problem.models[3:]), time=1e-3).recommend()
    assert "Only the 24 most promising of the 40 choices" in " ".join(answer.notes)
    assert [row["error"] > 0 for row in answer.details["ranking"]] == [True] * 40


def test_questions_and_numbers_are_valued_as_the_exact_solver_values_them():
    rows = [[-0.04], [-0.005]]
    problem = case("network_0", uncertainty={"draws": {"columns": ["extinction.area_km2"], "rows": rows}})
    truth, solution = sdp.information(problem, top=0), sdp.solve(problem, method="approximate")
    studies = sides(solution.candidates)[0] | ranges(solution.candidates)
    for name, expected in (truth.partial | truth.numbers).items():
        worth, error = solution.worth(studies[name])
        assert worth == pytest.approx(expected, abs=4 * error + 0.01 * truth.risk)
    assert truth.evpi > 0


def test_surveys_of_a_large_network_move_the_weights_as_they_do_for_the_same_patches_as_counts():
    counts = sdp.load("lemhi-printed").revised(objective={"type": "persistence", "years": 5}, horizon=3)
    seen = [{"survey": {"visits": 3, "detection": 0.6, "connected": found, "isolated": 7}} for found in (3, 2, 4)]
    truth = sdp.update(counts, [each | {"action": "connect_latent"} for each in seen])
    network = as_network(counts.revised(state=counts.read_state() | {"R": 30}))
    found = sdp.update(network, [each | {"action": f"connect:L{at}"} for at, each in enumerate(seen)])
    assert "simulated runs stood in" in found.notes[0]
    assert found.weights == pytest.approx(truth.weights, abs=0.02)
    assert np.ptp(list(truth.weights.values())) > 0.08


@pytest.mark.parametrize(
    ("evpi", "error", "said", "verdict"),
    [
        (0.0, 1e-4, "Knowing the true model would probably lower the risk by less than 0.0002", "No"),
        (0.004, 0.005, "by less than 0.014.", "Not clear"),
        (0.03, 0.001, "lower the risk by 0.03 (standard error 0.001), which is 30% of it.", "Yes"),
    ],
)
def test_a_sampled_evpi_is_worded_with_its_error(evpi, error, said, verdict):
    problem = case("network_4")
    answer = sdp.solve(problem, method="approximate", time=1e-3).recommend()
    sampled = answer.model_copy(update={"risk": 0.1, "value": 0.9, "evpi": evpi, "details": {"evpi_error": error}})
    assert said in information(sampled)
    assert f"first? {verdict}:" in verdict_of(problem, sampled).learning


def test_worths_that_are_lost_in_their_errors_are_named(monkeypatch):
    monkeypatch.setattr("sdp.adaptive.information.solve", partial(sdp.solve, method="approximate"))
    found = sdp.information(
        case("network_0", uncertainty={"draws": {"columns": [NUMBER], "rows": [[-0.025], [-0.0251]]}})
    )
    assert found.numbers[NUMBER] < 2 * found.errors[NUMBER]  # the draws hardly differ
    assert any("too small to measure" in note and NUMBER in note for note in found.notes)
