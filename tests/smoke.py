"""`python tests/smoke.py` uses each dependency once, through the installed `sdp` command and a real server.

It needs nothing but the package and its extras, so it can try the lowest versions that we declare, and any system.
"""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from math import isclose
from pathlib import Path
from shutil import which
from tempfile import TemporaryDirectory
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

SDP = which("sdp", path=Path(sys.executable).parent)
PATCHES = "name,lon,lat,connected,occupied,area_km2,road_density\n" + "".join(
    f"Łosoś {n},{-113.6 + n / 50},44.8,{n == 0},{n < 2},{40 + n},0.5\n" for n in range(4)
)
GRID = {"type": "grid", "values": {"colonization.factor": [0.5, 1, 2]}}


def sdp(*arguments):
    ran = subprocess.run([SDP, *arguments], capture_output=True, encoding="utf-8", timeout=300)
    assert ran.returncode == 0, f"sdp {' '.join(arguments)}\n{ran.stdout}\n{ran.stderr}"
    return ran.stdout


def until(condition):
    deadline = time.monotonic() + 300
    while time.monotonic() < deadline:
        with suppress(OSError):
            if found := condition():
                return found
        time.sleep(0.1)
    raise TimeoutError


def commands():
    assert "solve" in sdp("--help")
    assert "--method" in sdp("solve", "--help")
    sdp("examples", "lemhi", "--out", "mine.toml")
    answer = json.loads(sdp("solve", "mine.toml", "--json"))
    assert 0 < answer["risk"] < 1e-6, answer
    answer = json.loads(sdp("solve", "lemhi-uncertain", "--json"))  # large enough to be compiled
    assert isclose(answer["risk"], 3.63e-4, rel_tol=0.03), answer
    Path("patches.csv").write_text(PATCHES, encoding="utf-8")
    sdp("rank", "patches.csv", "--out", "ranked.gpkg")
    assert "Łosoś" in sdp("rank", "ranked.gpkg", "--out", "ranked.xlsx")
    assert all(Path(name).stat().st_size for name in ("ranked.gpkg", "ranked.xlsx"))


def library_and_extras():
    import distributed
    from hiive.mdptoolbox.mdp import PolicyIteration

    import sdp as library

    sweep = library.Sweep("lemhi", GRID)
    with distributed.LocalCluster(1, 1, processes=False, protocol="tcp", dashboard_address=None) as cluster:
        for there, here in zip(sweep.rows(scheduler=cluster.scheduler_address), sweep.rows(workers=1), strict=True):
            assert isclose(there["risk"], here["risk"]), (there, here)
    assert library.solve("culverts").recommend().details["gap"] < 0.01
    assert library.transitions("forest").tensor.ndim == 4
    forest = library.export("forest")
    (peer := PolicyIteration([part.toarray() for part in forest.transitions[0]], forest.rewards[0], 0.9)).run()
    assert len(peer.policy) == len(forest.terminal[0])


def service(port):
    def call(path, body=None, type="application/json"):
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        request = Request(f"http://127.0.0.1:{port}{path}", data, {"Content-Type": type})
        try:
            with build_opener(ProxyHandler({})).open(request, timeout=300) as response:
                return json.load(response) if "json" in response.headers["content-type"] else response.read()
        except HTTPError as error:
            return json.load(error)

    assert until(lambda: call("/health"))["status"] == "ok"
    assert "/v1/rank" in call("/openapi.json")["paths"]
    assert b"<html" in call("/docs")
    assert b"--flowlines" in call("/help/commands.html")
    assert b"sdp_requests_total" in call("/metrics")
    assert call("/ogc/processes/solve")["id"] == "solve"
    assert call("/v1/problems/lemhi/action?year=2")["year"] == 2
    assert call("/v1/problems/lemhi/actions?year=9", {"states": [None]})["answers"][0]["year"] == 9
    assert call("/v1/problems/lemhi/policy?yaer=1")["status"] == 422
    assert call("/v1/problems/lemhi/figures/decisions").startswith(b"\x89PNG")
    form = f'--x\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\n{PATCHES}\r\n--x--\r\n'
    ranked = call("/v1/rank?horizon=2", form.encode(), "multipart/form-data; boundary=x")
    assert call(f"/v1/problems/{ranked['id']}")["horizon"] == 2
    job = "/v1/jobs/" + call("/v1/problems/lemhi/sweeps", GRID)["id"]
    until(lambda: call(job)["finished"])
    assert call(f"{job}/result")["points"] == 3
    assert "1 problem and 1 job" in sdp("backup", "backup.sqlite")


def main():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen([SDP, "serve", "--port", str(port)], env=os.environ | {"SDP_LOG_LEVEL": "warning"}) as server:
        try:
            commands()
            library_and_extras()
            assert server.poll() is None, "the server did not start"
            service(port)
        finally:
            server.terminate()
    assert "1 problem and 1 job" in sdp("restore", "backup.sqlite", "--data-dir", "restored")
    print("The smoke test passed.")


if __name__ == "__main__":
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chdir(folder)
        main()
        os.chdir(Path.home())
