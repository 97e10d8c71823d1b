import numpy as np
import pytest

from sdp.engine import compiling
from sdp.engine.compiling import foresee, is_repaid, repeated
from sdp.engine.induction import Plan, choose, induct
from sdp.engine.process import FORBIDDEN
from tests.arithmetic import BOTH, only
from tests.engine.test_induction import random_process


@pytest.fixture
def patience(monkeypatch):
    monkeypatch.setattr(compiling, "_spent", 0.0)
    return compiling._PATIENCE


def test_small_steps_add_up_until_compiling_is_repaid(patience):
    assert [is_repaid(0.4 * patience) for _ in range(3)] == [False, False, True]
    assert is_repaid()


def test_work_that_is_foreseen_counts_only_if_it_is_enough(patience):
    foresee(0.9 * patience)
    assert not is_repaid(0.9 * patience)
    foresee(1.1 * patience)
    assert is_repaid()


def test_work_that_will_be_repeated_is_compiled_at_once(patience):
    with repeated(5):
        assert not is_repaid(0.1 * patience)
    with repeated(50):
        assert is_repaid(0.1 * patience)
    assert is_repaid()


@pytest.mark.parametrize("arithmetic", BOTH)
def test_ties_penalties_and_forbidden_moves(arithmetic):
    rng = np.random.default_rng(0)
    scores, penalty = rng.integers(-2, 3, (3, 40)) * (1 + 1e-14 * rng.random((3, 40))), np.array([1.0, 0, 1, 0])
    moves = np.where(rng.random((4, 500)) < 0.3, FORBIDDEN, rng.integers(0, 40, (4, 500)))
    moves[2] = rng.integers(0, 40, 500)
    options = np.where(moves == FORBIDDEN, np.inf, scores.round()[:, moves] + penalty[:, None])
    clear = options.min(axis=1) != 0  # a tie is relative, so at 0 the rounding decides
    with only(arithmetic):
        np.testing.assert_array_equal(choose(scores, moves, penalty)[clear], options.argmin(axis=1)[clear])


def test_compiled_induction_has_the_same_bits_as_numpys():
    process, weights = random_process(0, actions=4, states=30), np.array([0.2, 0.3, 0.5])
    plans, found = [Plan.known(3), Plan.told(np.array([0, 1, 0]), weights), Plan.averaged(weights)], []
    for arithmetic in BOTH:
        with only(arithmetic):
            found.append([each.tobytes() for step in induct(process, plans) for each in (step.losses, *step.policies)])
    assert found[0] == found[1]
