"""A station's light over four lives: how well each tube's PDE is known, and how it is judged.

    python -m benchmarks.campaign.lives [--seeds N] [--tubes N] [--batches] [--beside PECAL]

Tubes scatter by 6 %, deliveries of 20 by a further 4 % and their rings by 1.5 %. A reference tube
whose PDE is known exactly is scanned before every 25 tubes, and at the end. No tube is retested:
`undecided` counts those that would be. `unwatched` has no reference tube, and fades by 16 %.
"""

import argparse
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import httpx
import numpy as np

from tests.support.server import PECAL, Server

_RINGS, _AZIMUTHS, _TRIGGERS = 7, 2, 120_000
_USUAL_PDE, _MIN_PDE, _PHOTONS = 0.28, 0.25, 5.6
_REFERENCE_EVERY, _DELIVERY = 25, 20
_CLEAR = 0.03
CONFIG = f"""
[scan]
azimuths = {_AZIMUTHS}
weights = {[1] * _RINGS}
[limits]
min_pde = {_MIN_PDE}
max_non_uniformity = 0.15
"""

Light = Callable[[np.random.Generator, int], np.ndarray]


def _wandering(rng: np.random.Generator, count: int) -> np.ndarray:
    """By 1.5 %, with a memory of 20 scans."""
    kept, levels = np.exp(-1 / 20), [rng.normal()]
    for step in rng.normal(0, np.sqrt(1 - kept**2), count):
        levels.append(kept * levels[-1] + step)
    return np.exp(0.015 * np.array(levels))


def _dropping(rng: np.random.Generator, count: int) -> np.ndarray:
    return np.where(np.arange(count + 1) < rng.integers(count // 8, 7 * count // 8), 1, 0.92)


def _fading_unwatched(rng: np.random.Generator, count: int) -> np.ndarray:
    start, length = rng.integers(count // 4, count // 2), rng.choice([1, 30])
    return np.interp(np.arange(count + 1), [start, start + length], [1, 0.84])


# The light before each tube and after the last, and the scatter of a mounting.
LIVES: dict[str, tuple[Light, float]] = {
    "steady": (lambda rng, count: np.ones(count + 1), 0.005),
    "wanders": (_wandering, 0.01),
    "fades": (lambda rng, count: 0.998 ** np.arange(count + 1), 0.005),
    "drops": (_dropping, 0.005),
    "unwatched": (_fading_unwatched, 0.005),
}


class Outcome(NamedTuple):
    errors: np.ndarray
    pulls: np.ndarray
    good_failed: int
    bad_passed: int
    undecided: int
    suspect: int


def scans_of(life: str, count: int, seed: int) -> tuple[list[list[dict]], dict[str, float]]:
    """Each scan's points in the order of time, and each tube's true PDE."""
    rng = np.random.default_rng([seed, list(LIVES).index(life)])
    light, mounting = LIVES[life][0](rng, count), LIVES[life][1]
    deliveries = rng.normal(1, 0.04, (count, 1)) * rng.normal(1, 0.015, (count, _RINGS))
    start, is_watched = datetime(2026, 1, 1, tzinfo=UTC), life != "unwatched"
    scans, truth = [], {}

    def scan(serial: str, pde: np.ndarray, at: int) -> None:
        mus = np.repeat(pde, _AZIMUTHS) * _PHOTONS * light[at] * rng.normal(1, mounting)
        place = {"pmt": serial, "scan": f"s{len(scans)}", "station": "A"}
        place["taken_at"] = (start + timedelta(hours=len(scans))).isoformat()
        led = {"setting": 3000} | ({} if is_watched else {"photons": _PHOTONS})
        scans.append(
            [
                place
                | {"point": point, "led": led | {"channel": point // _AZIMUTHS}}
                | {"signal": {"triggers": _TRIGGERS, "pedestal": int(empty)}}
                for point, empty in enumerate(rng.binomial(_TRIGGERS, np.exp(-mus)))
            ]
        )

    for at in range(count + 1):
        if is_watched and (at % _REFERENCE_EVERY == 0 or at == count):
            scan("REF", np.full(_RINGS, _USUAL_PDE), at)
        if at < count:
            pde = _USUAL_PDE * rng.normal(1, 0.06) * deliveries[at // _DELIVERY]
            pde *= rng.normal(1, 0.015, _RINGS)
            truth[f"T{at:04d}"] = pde.mean()
            scan(f"T{at:04d}", pde, at)
    return scans, truth


def mark_reference(http: httpx.Client) -> None:
    http.put("/v1/pmts/REF/reference", json={"pde": _USUAL_PDE}).raise_for_status()


def run(http: httpx.Client, life: str, count: int, seed: int, *, batches: bool = False) -> Outcome:
    scans, truth = scans_of(life, count, seed)
    mark_reference(http)
    if batches:
        sheet = "serial,batch\n" + "".join(f"{s},{at // _DELIVERY}\n" for at, s in enumerate(truth))
        http.post("/v1/deliveries", files={"file": ("tubes.csv", sheet)}).raise_for_status()
    suspect = 0
    for points in scans:
        http.post("/v1/measurements/batch", json={"measurements": points}).raise_for_status()
        station = http.get("/v1/stations").json()["items"][0]
        suspect += station["status"] == "suspect" and points[0]["pmt"] != "REF"
    while http.get("/v1/stations").json()["items"][0].get("rejudging"):
        pass
    listed = http.get("/v1/pmts", params={"prefix": "T", "limit": count}).json()["items"]
    true, pde, sigma = np.array([(truth[t["pmt"]], t["pde"], t["pde_sigma"]) for t in listed]).T
    status, margin = np.array([tube["status"] for tube in listed]), true / _MIN_PDE - 1
    return Outcome(
        pde / true - 1,
        (pde - true) / sigma,
        int(np.sum((status == "failed") & (margin > _CLEAR))),
        int(np.sum((status == "passed") & (margin < -_CLEAR))),
        int(np.sum(status == "retest")),
        suspect,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("lives", nargs="*", metavar="LIFE", default=list(LIVES))
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--tubes", type=int, default=200)
    parser.add_argument("--batches", action="store_true", help="Register the deliveries first.")
    parser.add_argument("--beside", metavar="PECAL", help="Run another release's command instead.")
    options = parser.parse_args()

    def one(life: str, seed: int) -> Outcome:
        command = (options.beside or PECAL, "serve")
        with (
            tempfile.TemporaryDirectory() as folder,
            Server(folder, config=CONFIG, command=command) as server,
        ):
            return run(server.http, life, options.tubes, seed, batches=options.batches)

    print("life         RMS  covered  good, failed  bad, passed  undecided  suspect")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for life in options.lives:
        with ThreadPoolExecutor(2) as pool:
            outcomes = list(pool.map(one, [life] * len(seeds), seeds))
        errors, pulls, *counts = zip(*outcomes, strict=True)
        failed, passed, undecided, suspect = map(sum, counts)
        rms, tubes = np.sqrt(np.mean(np.square(errors), axis=1)).mean(), np.size(errors)
        print(
            f"{life:<10}{rms:>6.2%}{np.mean(np.abs(pulls) < 1.96):>9.1%}{failed:>14}{passed:>13}"
            f"{undecided / tubes:>11.1%}{suspect / tubes:>9.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
