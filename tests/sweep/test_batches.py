"""Points that are solved together give, to the last bit, what each gives alone."""

import pytest

import sdp
from sdp.sweep import study
from sdp.sweep.points import Variants
from sdp.sweep.study import Sweep
from tests.arithmetic import only
from tests.sweep.test_study import SMALL, scaled, table

FACTORS = {f"{rate}.factor": [0.001, 4] for rate in ("colonization", "extinction_isolated", "extinction_connected")}
DESIGN = {"type": "sobol", "ranges": FACTORS, "size": 19}
PROBLEMS = {
    "lemhi": sdp.load("lemhi"),
    "one model": SMALL.revised(models=SMALL.models[-1:]),
    "waiting": SMALL.revised(allow_wait=True, objective={"type": "occupied", "years": 30}),
    "bad years": SMALL.revised(bad_years=[{"name": "fire", "chance": 0.05, "extinction_odds": 30}]),
}


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_the_file_is_the_same_for_any_size_of_batch(problem, tmp_path, monkeypatch):
    files = set()
    for size, arithmetic in (1, "compiled"), (3, "compiled"), (16, "compiled"), (7, "numpy"):
        monkeypatch.setattr(study, "_MOST_TOGETHER", size)
        sweep = Sweep(problem, DESIGN)
        assert sweep._variants.together == size
        with only(arithmetic):
            assert not sweep.run(tmp_path / f"{size}.csv", workers=0).failed
        files.add((tmp_path / f"{size}.csv").read_bytes())
    assert len(files) == 1


@pytest.mark.parametrize("problem", [SMALL, PROBLEMS["one model"], PROBLEMS["bad years"]])
def test_each_row_of_a_batch_is_what_the_tensor_gives(problem, monkeypatch):
    monkeypatch.delattr(Variants, "results")  # so that no point can be solved alone
    for row in Sweep(problem, DESIGN | {"size": 3}).rows(workers=0):
        answer = sdp.solve(scaled(problem, {name: row[name] for name in FACTORS}), representation="tensor").recommend()
        assert row["action"] == answer.action
        assert [row["risk"], row["evpi"]] == pytest.approx([answer.risk, answer.evpi], abs=1e-10 * answer.risk)


def test_weights_and_migration_may_differ_within_a_batch():
    columns = ["MS_BY.weight", "MS_BY.migration"]
    points = [[0, "expressed"], [50, "suppressed"], [-1, "expressed"], [50, "expressed"], [0.1, "suppressed"]]
    alone = [next(Sweep(SMALL, table(columns, point)).rows(workers=0)) for point in points]
    assert [row["error"] is None for row in alone] == [True, True, False, True, True]
    assert len({row["risk"] for row in alone}) == len(points)
    assert list(Sweep(SMALL, table(columns, *points)).rows(workers=0)) == alone
    del points[2], alone[2]
    assert list(Sweep(SMALL, table(columns, *points)).rows(workers=0)) == alone
