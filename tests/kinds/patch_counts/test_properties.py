import numpy as np
import pytest
from hypothesis import given, settings

import sdp
from tests.kinds.patch_counts.problems import loss, model, problem, problems


@settings(max_examples=15)
@given(problems(most_patches=5))
def test_rows_sum_to_one_and_patches_are_conserved(problem):
    tensor, actions, states = sdp.transitions(problem)
    chances = tensor.todense()
    stuck = states["L"] + states["R"] == 0
    allowed = np.array([states["L"] > 0, states["R"] > 0, stuck | problem.allow_wait])
    assert actions == ["connect_latent", "connect_resistant", "wait"]
    assert chances.min() >= 0
    np.testing.assert_allclose(chances.sum(axis=3), np.broadcast_to(allowed, chances.shape[:3]), atol=1e-14)
    assert set(sum(states.values())) == {problem.state.total}
    _, action, before, after = np.nonzero(chances)
    isolated = states["L"] + states["R"]
    np.testing.assert_array_equal(isolated[before] - isolated[after], action != 2)


@given(problems(most_patches=9, tie_breaks=(0, 1e-3)))
def test_reachable_states_give_the_same_answer(problem):
    year = (problem.horizon + 1) // 2
    whole, part = (sdp.solve(problem, states=states, year=year).recommend(year=year) for states in ("all", "reachable"))
    assert part.action == whole.action
    assert list(map(loss, part.actions.values())) == pytest.approx(list(map(loss, whole.actions.values())), 1e-10, 0)
    assert part.evpi == pytest.approx(whole.evpi, abs=1e-11 * abs(loss(whole)))


@given(problems(most_patches=8))
def test_knowing_the_model_never_hurts(problem):
    solution = sdp.solve(problem)
    for year in solution.years():
        policy = solution.policy(year)
        averaged = policy["risk"] if "risk" in policy else -policy["value"]
        known = problem.weights @ solution.table(year).known_loss
        assert np.all(known <= averaged + 1e-11 * np.abs(averaged))  # before the EVPI is clipped at 0


@given(problems(most_patches=8))
def test_expressed_migration_is_symmetric_in_i_and_n(problem):
    alike = problem.revised(models=[each.model_copy(update={"migration": "expressed"}) for each in problem.models])
    solution, state = sdp.solve(alike), problem.read_state()
    swapped = state | {"I": state["N"], "N": state["I"]}
    assert loss(solution.recommend(swapped)) == pytest.approx(loss(solution.recommend(state)), rel=1e-10, abs=0)


def answer(counts, **changes):
    return sdp.solve(problem(counts, **changes)).recommend()


def test_one_patch_has_a_geometric_lifetime():
    alone = answer((0, 0, 1, 0, 0), models=[model(isolated=0.05, connected=0.1)], allow_wait=True)
    assert (alone.action, alone.value) == ("wait", pytest.approx(0.95**9))


def test_with_no_fish_every_action_is_tied():
    empty = answer((0, 0, 0, 2, 3), allow_wait=True)
    assert (empty.action, empty.decided_by_tie_break, empty.evpi) == ("connect_resistant", True, 0)
    assert empty.risk == pytest.approx(1)
    assert "cannot be told apart" in empty.notes[0]


def test_with_nothing_left_to_connect_the_only_action_is_to_wait():
    done = answer((2, 1, 0, 1, 0))
    assert (list(done.actions), done.decided_by_tie_break, done.evpi) == (["wait"], False, 0)


def test_rates_of_zero_and_one():
    assert answer((1, 0, 2, 1, 1), models=[model(isolated=0, connected=0)]).risk == 0
    assert answer((1, 0, 2, 1, 1), models=[model(isolated=1, connected=1)]).risk == 1
    certain = [model(c=1, isolated=0, connected=0)]
    assert answer((1, 0, 0, 1, 3), models=certain, objective={"type": "occupied"}).value == 5


def test_a_risk_too_small_for_a_float_is_never_a_silent_choice():
    safe = answer((30, 0, 30, 5, 5), models=[model(isolated=1e-9, connected=1e-9)])
    assert safe.risk < 1e-280
    assert safe.decided_by_tie_break
    assert any("too small to compute" in note for note in safe.notes)


def test_models_may_come_in_any_order():
    models = [model("a"), model("b", "expressed", c=0.4), model("c", connected=0.02), model("d", c=0.01)]
    one, other = answer((1, 1, 3, 1, 2), models=models), answer((1, 1, 3, 1, 2), models=models[::-1])
    assert one.risk == pytest.approx(other.risk, rel=1e-12)
    assert one.by_model["b"].risk == pytest.approx(other.by_model["b"].risk, rel=1e-12)
