"""The array passes of `induction.py` as compiled loops, for a process that has loaded numba anyway."""

import numpy as np

from sdp.engine.compiling import compiler
from sdp.engine.process import Floats, Ints

compiled = compiler()


@compiled
def choose(scores: Floats, moves: Ints, penalty: Floats, tie: float, best: Floats, policy: Ints) -> None:
    """Fill in the best actions (G, S). The last of `scores` is infinite, and stands for a forbidden move."""
    for group in range(len(scores)):
        own, actions = scores[group], policy[group]
        for state in range(len(best)):
            best[state] = own[moves[0, state]] + penalty[0]
        for action in range(1, len(moves)):
            row, added = moves[action], penalty[action]
            for state in range(len(best)):
                move = row[state]
                if move >= 0:
                    score = own[move] + added
                    better = abs(score) * tie + score < best[state]
                    actions[state] = max(actions[state], better * action)  # a branch would often be mispredicted
                    best[state] = np.minimum(best[state], score)


@compiled
def take(outcomes: Floats, moves: Ints, policy: Ints, rules: Ints, losses: Floats) -> None:
    """Fill in `losses` (M, C, S), where `rules` (M, C) are the rows of `policy` that are followed."""
    for model in range(len(rules)):
        for column in range(rules.shape[1]):
            own, rule, loss = outcomes[model, column], policy[rules[model, column]], losses[model, column]
            for state in range(len(loss)):
                loss[state] = own[max(moves[np.uintp(rule[state]), state], 0)]
