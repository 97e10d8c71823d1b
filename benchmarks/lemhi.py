"""The whole Lemhi job beside the peers, and how long the command takes to answer."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import sdp
from benchmarks._tools import best_time, in_fresh_process, lemhi_peers, show
from sdp.solving.scope import choose_scope

_FIRST = """
import os, time
os.environ["NUMBA_CACHE_DIR"] = {folder!r}
import sdp
from benchmarks.lemhi import whole_job
from sdp.engine.compiling import foresee
problem, start = sdp.load("lemhi"), time.perf_counter()
foresee({foreseen})
whole_job(problem)
print(time.perf_counter() - start)
"""


def whole_job(problem: sdp.Problem) -> None:
    """From parameters: the objective, the known policies, the averaged one and the EVPI, for every state and year."""
    solution = sdp.solve(problem, states="all", improve=False)
    for year in solution.years():
        solution.evpi(year)


def main() -> None:
    lemhi, peers = sdp.load("lemhi"), lemhi_peers()
    for name, seconds in peers.items():
        show(f"Lemhi, {name}: objective and known policies only", f"{seconds:.2f} s")
    ours = best_time(lambda: whole_job(sdp.load("lemhi")), 200)
    ratio = min(peers.values()) / ours
    show("Lemhi, our whole job", f"{1000 * ours:.1f} ms, {ratio:.0f}× the faster peer", "100×", ratio >= 100)
    profile(lemhi, ours)
    first_solves()
    command()


def profile(problem: sdp.Problem, seconds: float) -> None:
    """Where the time goes."""
    scope = choose_scope(problem, states="all")
    process = problem.build(scope).process
    vectors = np.repeat(process.terminal()[:, None], 2, axis=1)
    build = best_time(lambda: problem.build(scope).process.terminal(), 30)
    backups = problem.horizon * best_time(lambda: process.expect(1, vectors), 100)
    parts = {
        "tables and objective": build,
        "backups": backups,
        "choosing and the rest": seconds - build - backups,
    }
    show("Lemhi, where the time goes", ", ".join(f"{name} {1000 * part:.1f} ms" for name, part in parts.items()))


def first_solves() -> None:
    """A process starts with numpy, and compiles or loads the loops once it has had enough work."""
    with tempfile.TemporaryDirectory() as folder:
        for what, foreseen in ("in numpy", 0), ("compiling the loops", 60), ("loading the compiled loops", 60):
            _, peak, printed = in_fresh_process(_FIRST.format(folder=folder, foreseen=foreseen))
            measured = f"{float(printed):.2f} s, {peak / 1e6:.0f} MB with the interpreter"
            show(f"Lemhi, a process's first job, {what}", measured, "300 MB", peak < 300e6)


def command() -> None:
    def seconds(*arguments: str, repeats: int = 7, **environment: str) -> float:
        line, settings = [sys.executable, "-P", *arguments], os.environ | environment
        return best_time(lambda: subprocess.run(line, check=True, capture_output=True, env=settings), repeats)

    baseline = seconds("-c", "import numpy, scipy.special, pydantic")
    with tempfile.TemporaryDirectory() as folder:  # a copy with no compiled files: the very first run
        shutil.copytree(Path(sdp.__file__).parent, Path(folder, "sdp"), ignore=shutil.ignore_patterns("__pycache__"))
        first = seconds("-m", "sdp", "solve", "lemhi", repeats=1, PYTHONPATH=folder)
    for what, taken in ("first run", first), ("later runs", seconds("-m", "sdp", "solve", "lemhi")):
        measured = f"{taken:.2f} s, {taken / baseline:.1f}× importing numpy, scipy.special and pydantic"
        show(f"`sdp solve lemhi`, {what}", measured, "3×", taken <= 3 * baseline)


if __name__ == "__main__":
    main()
