import tracemalloc

import pytest

import sdp
from sdp.solving.scope import choose_scope
from tests.arithmetic import only
from tests.kinds.patch_counts.problems import problem


def lemhi_with(counts, **changes):
    return sdp.load("lemhi").revised(state=dict(zip("INLSR", counts, strict=True)), **changes)


def test_every_public_name_exists():
    assert all(getattr(sdp, name).__name__ == name for name in sdp.__all__)


@pytest.mark.parametrize("function", ["solve", "information", "simulate", "export", "transitions"])
def test_an_examples_name_serves_as_a_problem(function):
    assert type(getattr(sdp, function)("frog")) is type(getattr(sdp, function)(sdp.load("frog")))
    with pytest.raises(sdp.InputError, match='the example "frog"'):
        getattr(sdp, function)("frogs")


def test_a_state_that_was_left_out_is_solved_on_the_spot():
    counts, elsewhere = problem(), {"I": 0, "N": 4, "L": 0, "S": 0, "R": 1}
    narrow = sdp.solve(counts, states="reachable")
    assert narrow.lookup(elsewhere, 2) is None
    assert narrow.recommend(elsewhere, 2).risk == pytest.approx(sdp.solve(counts).recommend(elsewhere, 2).risk)


def test_when_all_states_will_not_fit_the_reachable_ones_are_solved_and_the_answer_says_so():
    answer = sdp.solve(lemhi_with((10, 0, 100, 5, 85))).recommend()
    assert 0 < answer.risk < 1e-50
    assert any("reachable" in note for note in answer.notes)


def test_the_memory_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("SDP_MEMORY_LIMIT_GB", "0.01")
    with pytest.raises(sdp.TooLargeError, match=r"limit is 0\.01 GB"):
        sdp.solve(sdp.load("lemhi"), states="all")
    monkeypatch.setenv("SDP_MEMORY_LIMIT_GB", "lots")
    with pytest.raises(sdp.InputError, match="SDP_MEMORY_LIMIT_GB"):
        sdp.solve(sdp.load("lemhi"))


@pytest.mark.parametrize(
    ("counts", "changes", "options"),
    [
        ((2, 0, 11, 1, 8), {}, {"states": "all"}),
        ((2, 0, 20, 1, 11), {"horizon": 2}, {"states": "all"}),
        ((2, 0, 11, 1, 4), {"horizon": 60}, {"states": "all"}),
        ((27, 0, 150, 14, 109), {}, {"states": "reachable"}),
        ((27, 5, 40, 14, 20), {"allow_wait": True}, {"states": "reachable"}),
        ((150, 0, 3, 50, 3), {}, {"states": "reachable"}),
        ((1, 20, 1, 1, 1), {"horizon": 1, "bad_years": [{"name": "fire", "chance": 0.1}]}, {"states": "reachable"}),
        ((2, 0, 6, 1, 6), {}, {"representation": "tensor"}),
    ],
)
def test_the_memory_estimate_is_within_a_factor_of_two(counts, changes, options):
    counted = lemhi_with(counts, **changes)
    with only("compiled"):
        sdp.solve(problem(), **options)  # so that imports are not counted
        tracemalloc.start()
        sdp.solve(counted, **options)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert 0.5 < counted.memory(choose_scope(counted, **options)) / peak < 2


def test_a_stored_solution_gives_the_same_answers():
    solution = sdp.solve(problem())
    restored = type(solution).restore(solution.problem, solution.scope, solution.arrays())
    assert list(restored.policy_rows()) == list(solution.policy_rows())
