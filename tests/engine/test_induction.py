from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array

from sdp.engine.induction import Plan, choose, induct
from sdp.engine.process import FORBIDDEN
from sdp.engine.progress import watching
from sdp.engine.tensor import TensorProcess
from sdp.errors import CancelledError


def random_process(seed, models=3, actions=2, states=2, horizon=3):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet(np.ones(states), (models, actions * states))
    moves = np.arange(actions * states).reshape(actions, states)
    terminal, costs = rng.normal(size=(models, states)), rng.normal(size=(models, actions * states))
    return TensorProcess([csr_array(each) for each in chances], moves, terminal, horizon, np.zeros(actions), 0.9, costs)


def evaluate(process, model, policies):
    loss = process.terminal()[model]
    for policy in policies[::-1]:
        taken = process.moves(1)[policy, np.arange(len(policy))]
        loss = process.costs(1)[model, taken] + 0.9 * process.matrices[model].toarray()[taken] @ loss
    return loss


@pytest.mark.parametrize("seed", range(5))
def test_known_policies_are_the_best_of_all_policies(seed):
    process = random_process(seed)
    *_, first = induct(process, [Plan.known(3)])
    for model in range(3):
        every = [evaluate(process, model, np.reshape(each, (3, 2))) for each in product(range(2), repeat=6)]
        np.testing.assert_allclose(first.losses[model, 0], np.min(every, axis=0))


@pytest.mark.parametrize("seed", range(5))
def test_each_loss_is_the_true_loss_of_its_groups_policy(seed):
    process, weights = random_process(seed, states=4), np.array([0.5, 0.0, 0.5])
    plans = [Plan.averaged(weights), Plan.told(np.array([0, 1, 0]), weights)]
    steps = list(induct(process, plans))[::-1]
    for (column, plan), model in product(enumerate(plans), range(3)):
        policies = [step.policies[column][plan.groups[model]] for step in steps]
        np.testing.assert_allclose(steps[0].losses[model, column], evaluate(process, model, policies))


@pytest.mark.parametrize("scale", [1e-200, 1, -1e6])
def test_ties_are_relative_and_the_first_action_wins(scale):
    scores = scale + abs(scale) * np.array([[0, -5e-13, -5e-12]])
    moves = np.array([[0, 0, FORBIDDEN], [1, 2, 0]])
    assert choose(scores, moves, np.zeros(2)).tolist() == [[0, 1, 1]]
    assert choose(scores, moves, np.array([0, 1e-10 * abs(scale)])).tolist() == [[0, 0, 1]]


def test_hundreds_of_actions():
    assert choose(-np.arange(300.0)[None], np.arange(300)[:, None], np.zeros(300)).item() == 299


def test_a_watcher_sees_progress_and_can_cancel():
    seen = []

    def watcher(stage, done, total):
        seen.append((done, total))
        if done == 2:
            raise CancelledError

    with watching(watcher), pytest.raises(CancelledError):
        list(induct(random_process(0, horizon=9), [Plan.known(3)]))
    assert seen == [(0, 9), (1, 9), (2, 9)]


@pytest.mark.parametrize("groups", [[0, 0, 0], [0, 1, 2], [0, 0, 1, 1], [0, 0, 1, 1, 2], [0, 1, 1, 1], [1, 0, 1, 0]])
def test_each_group_gets_the_weighted_mean_of_its_models(groups):
    rng, groups = np.random.default_rng(0), np.array(groups)
    weights, figures = rng.random(len(groups)), rng.random((len(groups), 4))
    expected = [np.average(figures[groups == g], axis=0, weights=weights[groups == g]) for g in range(max(groups) + 1)]
    np.testing.assert_allclose(Plan.told(groups, weights).mix(figures), expected)
