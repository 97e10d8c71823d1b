"""Time and memory from 10 to 300 patches, beside the peers for as far as they go."""

import json
from collections.abc import Callable
from pathlib import Path

import sdp
from benchmarks._tools import in_fresh_process, lemhi_peers, show
from sdp.solving.scope import choose_scope

PLOT = Path(__file__).parents[1] / "docs" / "images" / "scale.png"
PEER_BYTES = 4e9  # the peers stop where the next size would pass the limit that we keep to

Maker = Callable[[int], sdp.Problem]

_LOAD = "from sdp.engine.compiling import foresee; foresee(60); "  # the compiled loops
_TIMED = """
import json, time
from benchmarks.scale import even, scaled
{prepare}
start = time.perf_counter()
{work}
print(json.dumps(time.perf_counter() - start))
"""


def scaled(patches: int) -> sdp.Problem:
    """Lemhi with more or fewer patches, in the same proportions."""
    counts = {key: round(count * patches / 22) for key, count in sdp.load("lemhi").read_state().items()}
    counts["R"] += patches - sum(counts.values())
    return sdp.load("lemhi").revised(state=counts)


def measure(prepare: str, work: str) -> tuple[float, float]:
    """The seconds of `work`, and the peak bytes of a process that does nothing else."""
    _, peak, printed = in_fresh_process(_TIMED.format(prepare=prepare, work=work))
    return json.loads(printed), peak


def even(patches: int) -> sdp.Problem:
    """Lemhi with as many patches of each type."""
    return sdp.load("lemhi").revised(state=dict.fromkeys("INLSR", patches // 5))


def ours(patches: int, states: str = "all", make: Maker = scaled, warm_up: str = "") -> tuple[float, float]:
    """With no `warm_up`, the time includes loading the compiled loops, where the solve is large enough to use them."""
    work = f"solution = sdp.solve(problem, states={states!r})\nfor year in solution.years(): solution.evpi(year)"
    return measure(f"import sdp; problem = {make.__name__}({patches}); {warm_up}sdp.solve(scaled(2))", work)


def peer(patches: int, job: str) -> tuple[float, float]:
    prepare = f"from benchmarks._tools import Peers; peers = Peers(scaled(2)); ({job})()"
    return measure(f"{prepare}\npeers = Peers(scaled({patches})); job = {job}", "job()")


def main() -> None:
    yardstick = min(lemhi_peers().values())
    sizes = 10, 16, 22, 28, 40, 60, 80, 100
    curves = {
        "patch-sdp": {patches: ours(patches) for patches in sizes},
        "patch-sdp, loops loaded": {patches: ours(patches, warm_up=_LOAD) for patches in sizes},
    }
    for name, job in ("QuantEcon", "peers.quantecon"), ("mdptoolbox-hiive", "peers.toolbox()"):
        curves[name] = {}
        for patches in sizes:
            if patches > 22 and curves[name][22][1] * (patches / 22) ** 6 > PEER_BYTES * 2:
                break
            curves[name][patches] = peer(patches, job)
    for patches in sizes:
        cells = [f"{name} {_text(*curve[patches])}" for name, curve in curves.items() if patches in curve]
        show(f"Every state of {patches} patches", "; ".join(cells))

    _, idle = measure(f"import sdp; {_LOAD}sdp.solve(scaled(2))", "")
    large = (scaled, 100, "all", 25, 4e9), (scaled, 300, "reachable", 4, 1e9), (even, 300, "reachable", 2, 1e9)
    for make, patches, states, jobs, most in large:
        what, problem = f"{patches} patches ({make.__name__})", make(patches)
        seconds, peak = curves["patch-sdp"][patches] if states == "all" else ours(patches, states, make)
        measured = f"{_text(seconds, peak)}: {seconds / yardstick:.2g} of the faster peer's Lemhi jobs"
        met = seconds < jobs * yardstick and peak < most
        show(f"{what}, {states} states", measured, f"{jobs} jobs, {most / 1e9:g} GB", met)
        ratio = problem.memory(choose_scope(problem, states=states)) / (peak - idle)
        show(f"{what}, memory estimate", f"{ratio:.2f}× what was taken", "within 2×", 0.5 < ratio < 2)

    refuse = "import sdp\ntry: sdp.solve(scaled(300), states='all')\nexcept sdp.TooLargeError: pass\nelse: exit(1)"
    seconds, _, _ = in_fresh_process(_TIMED.format(prepare="", work=refuse))
    show("Refusing every state of 300 patches, with start-up", f"{seconds:.2f} s", "1 s", seconds < 1)
    plot(curves)


def _text(seconds: float, peak: float) -> str:
    return f"{seconds:.2g} s, {peak / 1e6:,.0f} MB"


def plot(curves: dict[str, dict[int, tuple[float, float]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    styles = ("#0072b2", "o", "-"), ("#56b4e9", "D", ":"), ("#d55e00", "s", "-"), ("#009e73", "^", "--")
    for panel, (axes, label, unit) in enumerate(
        zip(figure.subplots(1, 2), ("Seconds", "Peak MB"), (1, 1e6), strict=True)
    ):
        for (name, curve), (color, marker, line) in zip(curves.items(), styles, strict=True):
            heights = [point[panel] / unit for point in curve.values()]
            axes.plot(list(curve), heights, color=color, marker=marker, linestyle=line, label=name)
        axes.set(xlabel="Patches (every state solved)", ylabel=label, yscale="log")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=110)


if __name__ == "__main__":
    main()
