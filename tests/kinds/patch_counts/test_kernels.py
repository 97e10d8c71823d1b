"""The factored year beside its written-out definition, and the compiled loops beside numpy."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdp
from sdp.kinds.patch_counts.carrying import carry
from sdp.kinds.patch_counts.explicit import _year
from sdp.kinds.patch_counts.kernel import Kernel
from sdp.kinds.patch_counts.rates import years_of
from sdp.kinds.patch_counts.states import Layer, Layout
from tests.arithmetic import BOTH, only
from tests.kinds.patch_counts.problems import chances, model, problem, problems

DROUGHT = {"name": "drought", "chance": 0.1, "extinction_odds": 8, "colonization_odds": 0.3}


def kernel_of(layer, *models):
    [year] = years_of(problem(models=list(models)))
    return Kernel.of(year, layer.K, layer.K, layer.most_l)


@settings(max_examples=10)
@given(chances, chances)
@pytest.mark.parametrize("layer", [Layer(7, 7, 0), Layer(20, 3, 0), Layer(26, 26, 0), Layer(40, 2, 0)], ids=str)
@pytest.mark.parametrize("migration", ["expressed", "suppressed"])
def test_kernels_equal_the_definition(migration, layer, c, e):
    kernel, layout = kernel_of(layer, model(migration=migration, c=c, connected=e)), Layout.of(layer)
    matrix, identity = _year(layer, kernel.rates[0]).toarray(), np.eye(layer.cells)[None]
    occupied = np.arange(layer.K + 1.0)
    with only("compiled"):
        np.testing.assert_allclose(kernel.apply(layout, identity, forward=True)[0], matrix, rtol=1e-10, atol=1e-280)
        np.testing.assert_allclose(kernel.apply(layout, identity)[0], matrix.T, rtol=1e-10, atol=1e-280)
        for scores in (1.0 * (occupied < 1), 1.0 * (occupied < 5), occupied):
            expected = scores[layer.I + layer.N]
            for _ in range(60):
                expected = matrix @ expected
            np.testing.assert_allclose(carry(kernel, layout, scores, 60)[0], expected, rtol=1e-10, atol=1e-280)


@settings(max_examples=60)
@given(st.data(), st.integers(0, 12), st.integers(0, 18), st.integers(1, 5), st.booleans())
def test_a_compiled_year_has_the_same_bits_as_numpys(data, K, most_l, columns, forward):
    layer = Layer(K, data.draw(st.integers(0, K)), most_l)
    kinds = ("suppressed", "expressed", "suppressed")
    kernel = kernel_of(layer, *(model(f"m{i}", kinds[i], *data.draw(st.tuples(*[chances] * 3))) for i in range(3)))
    rng, shape = np.random.default_rng(K), (3, columns, layer.size)
    vectors = rng.normal(size=shape) * 10.0 ** rng.integers(data.draw(st.sampled_from([-305, -2])), 3, shape)
    found = []
    for arithmetic in BOTH:
        with only(arithmetic):
            found.append(kernel.apply(Layout.of(layer), vectors, forward).tobytes())
    assert found[0] == found[1]


@settings(max_examples=25)
@given(problems(most_patches=8, tie_breaks=(0, 1e-3)), st.sampled_from(["all", "reachable"]), st.booleans())
def test_a_solution_has_the_same_bits_whether_or_not_it_was_compiled(problem, states, has_droughts):
    found = []
    for arithmetic in BOTH:
        with only(arithmetic):
            solution = sdp.solve(problem.revised(bad_years=[DROUGHT] * has_droughts), states=states)
            found.append({name: array.tobytes() for name, array in solution.arrays().items()})
    assert found[0] == found[1]


@pytest.mark.parametrize(("counts", "years"), [((1, 1, 1, 1, 1), 300), ((2, 6, 4, 3, 1), 9), ((1, 24, 1, 0, 1), 4)])
def test_bad_years_after_the_plan_equal_the_definition(counts, years):
    """The three sizes are squared whole, stepped as two blocks, and stepped in factors."""
    counted = problem(counts, horizon=1, bad_years=[DROUGHT], objective={"type": "occupied", "years": years})
    solution = sdp.solve(counted, states="reachable")
    [layer] = solution.system.layout(2).layers
    for index, found in enumerate(solution.system.process.terminal()):
        matrix = sum(kind.chance[index] * _year(layer, kind.rates[index]) for kind in years_of(counted))
        expected = (layer.I + layer.N + np.arange(layer.most_l + 1.0)[:, None]).ravel()
        for _ in range(years):
            expected = matrix @ expected
        np.testing.assert_allclose(-found, expected, rtol=1e-10)


def test_vectors_of_the_wrong_size_never_reach_the_compiled_loops():
    layer = Layer(3, 1, 2)
    with only("compiled"), pytest.raises(ValueError, match="does not fit"):
        kernel_of(layer, model()).apply(Layout.of(layer), np.ones((1, 1, layer.size - 1)))


def test_no_sort_of_array_makes_the_loops_compile_again():
    from sdp.kinds.patch_counts.compiled import _apply

    layer = Layer(3, 1, 2)
    kernel, vectors = kernel_of(layer, model("a"), model("b")), np.arange(4.0 * layer.size).reshape(2, 2, -1)
    frozen = vectors.copy()
    frozen.flags.writeable = False
    with only("compiled"):
        expected = kernel.apply(Layout.of(layer), vectors)
        for alike in (frozen, np.asfortranarray(vectors), vectors.astype(int)):
            np.testing.assert_array_equal(kernel.apply(Layout.of(layer), alike), expected)
    assert len(_apply.signatures) == 1


@pytest.mark.slow
def test_it_compiles_where_no_folder_can_be_written(tmp_path):
    """A file stands where each cache folder would go, which stops even root."""
    shutil.copytree(Path(sdp.__file__).parent, tmp_path / "sdp", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in ("engine", "kinds/patch_counts"):
        (blocked := tmp_path / "sdp" / folder / "__pycache__").touch()
    caches = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    code = "import sdp, sys; print(sdp.solve('lemhi-uncertain').recommend().risk, 'numba' in sys.modules, sdp.__file__)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | caches, text=True)
    risk, is_compiled, package = printed.strip().split(maxsplit=2)
    assert (float(risk), is_compiled) == (pytest.approx(3.63e-4, rel=0.03), "True")
    assert Path(package).is_relative_to(tmp_path)
