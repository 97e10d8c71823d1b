"""Sweeps: speed against the peers, the gain from a second core, memory, and the paper's 75% claim."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import sdp
from benchmarks._tools import cores, in_fresh_process, lemhi_peers, show
from sdp.sweep.words import percent

RANGES = {f"{rate}.factor": [0.25, 1.75] for rate in ("colonization", "extinction_isolated", "extinction_connected")}

# Memory depends on how rows are handled and not on what is solved, so a short plan stands in for Lemhi's.
# It is long enough for the workers to load the compiled loops at either size.
MEASURED = """
import pathlib, psutil, sdp
from sdp.engine.progress import watching

peaks = set()

def note_workers(stage, done, total):
    for child in psutil.Process().children() if done > 0.9 * total else ():
        peaks.add(child.memory_info().rss)

problem = sdp.load("lemhi").revised(horizon=3, objective=dict(type="persistence", years=1))
with watching(note_workers):
    assert not sdp.Sweep(problem, {design!r}).run({out!r}, workers=2).failed
print(max(peaks))
"""


def sobol(size: int) -> dict[str, object]:
    return {"type": "sobol", "ranges": RANGES, "size": size}


def speed(folder: Path) -> None:
    job = min(lemhi_peers().values())
    seconds = {}
    for workers in (1, 2):
        start = time.perf_counter()
        summary = sdp.Sweep("lemhi", sobol(10_000)).run(folder / f"{workers}.csv", workers=workers)
        seconds[workers] = time.perf_counter() - start
        assert not summary.failed
    assert (folder / "1.csv").read_bytes() == (folder / "2.csv").read_bytes()
    measured = f"{seconds[2]:.1f} s or {seconds[2] / job:.1f} jobs on two cores, {seconds[1] / job:.1f} jobs on one"
    show("Sweep of 10,000 Lemhi points", measured, "5 jobs", seconds[2] < 5 * job)
    gain = seconds[1] / seconds[2]
    show("Sweep, two cores against one", f"{gain:.2f}×", "at least 1.6×", gain >= 1.6 if cores() > 1 else None)


def peaks(design: object, out: Path) -> tuple[float, float]:
    """Megabytes in the main process at its peak, and in a worker near the end."""
    _, main, worker = in_fresh_process(MEASURED.format(design=design, out=str(out)))
    return main / 1e6, float(worker) / 1e6


def memory(folder: Path) -> None:
    small, large = (peaks(sobol(size), folder / f"sobol-{size}.csv") for size in (10_000, 100_000))
    for whose, few, many in zip(("main process", "worker"), small, large, strict=True):
        what = f"Sweep memory, 10,000 and 100,000 Sobol points, {whose}"
        show(what, f"{few:.0f} and {many:.0f} MB", "flat (within 10%)", many < 1.1 * few)

    sizes = []
    for size in (10_000, 100_000):
        with (folder / f"sobol-{size}.csv").open() as results, (folder / "design.csv").open("w") as design:
            design.writelines(",".join(line.split(",")[: len(RANGES)]) + "\n" for line in results)
        sizes.append(peaks(str(folder / "design.csv"), folder / f"table-{size}.csv")[0])
    what = "Sweep memory, tables of 10,000 and 100,000 rows, main process"
    show(what, f"{sizes[0]:.0f} and {sizes[1]:.0f} MB", "flat (within 10%)", sizes[1] < 1.1 * sizes[0])


def claim() -> None:
    design = {"type": "sphere", "changes": [0.01, 0.25, 0.5, 0.75], "size": 250}
    lemhi = sdp.load("lemhi")
    found = sdp.Sweep(lemhi, design).run()
    assert found.regret
    measured = (
        f"kept at {percent(found.kept or 0)} of {found.points:,} points; tie_break decides at "
        f"{found.decided_by_tie_break:,}; regret at most {found.regret.worst.regret:.2g}"
    )
    show("Lemhi's choice under changes of up to 75%", measured, "kept", found.kept == 1 and not found.failed)
    plain = sdp.Sweep(lemhi.revised(tie_break=0), design).run()
    flip = f"; first altered by {percent(plain.smallest_flip.change or 0)}" if plain.smallest_flip else ""
    show("The same with no tie_break", f"{plain.today.action}, kept at {percent(plain.kept or 0)}{flip}")


def main() -> None:
    with TemporaryDirectory() as folder:
        speed(Path(folder))
        memory(Path(folder))
    claim()


if __name__ == "__main__":
    main()
