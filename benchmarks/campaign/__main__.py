"""How many tubes of a simulated campaign end with the wrong verdict.

    python -m benchmarks.campaign [troubled] [healthy] [--beside PECAL] [--url URL]

Two stations scan tubes of two models, with a reference scan at each every 50 tubes. After those,
and at the end, each retest that is asked for is done. The troubled campaign has fading, dying and
replaced LEDs, a bad delivery, and slips at the bench; the healthy one has only its share of bad
tubes.
"""

import argparse
import itertools
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import httpx
import numpy as np

from benchmarks.campaign import slips, world
from benchmarks.campaign.lab import Lab
from tests.support.server import PECAL, Server

_REFERENCE_EVERY = 50
_SLIP_EVERY = 37
_LAST_ROUNDS = 4
_BAD_DELIVERY, _DELIVERY_SIZE, _DELIVERY_PDE = 0.605, 24, 0.78
_CAMPAIGNS = ("troubled", "healthy")


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("campaigns", nargs="*", metavar="CAMPAIGN", help="Default: both.")
    parser.add_argument("--beside", metavar="PECAL", help="The `pecal` command of another release.")
    parser.add_argument("--url", help="An empty server with --print-config's rules; one campaign.")
    parser.add_argument("--print-config", action="store_true")
    parser.add_argument("--tubes", type=int, default=1000)
    parser.add_argument("--azimuths", type=int, default=8, help="A ring's triggers stay the same.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--list", action="store_true", help="Show each wrong verdict and alarm.")
    options = parser.parse_args()
    options.campaigns = options.campaigns or _CAMPAIGNS
    if set(options.campaigns) - set(_CAMPAIGNS):
        parser.error(f"choose from {', '.join(_CAMPAIGNS)}")
    if options.url and len(options.campaigns) > 1:
        parser.error("--url takes one campaign, since each needs an empty database")
    return options


def run(lab: Lab, count: int, seed: int, *, troubled: bool) -> tuple[list[world.Tube], list[str]]:
    """The tubes, and the reason of each time that a station turned suspect."""
    rng = np.random.default_rng([seed, 0])
    tubes = [world.draw_tube(rng, number, lab.azimuths) for number in range(count)]
    mishaps = world.mishaps(*lab.stations, rng) if troubled else {}
    due = {int(share * count): mishap for share, mishap in mishaps.items()}
    if troubled:
        for tube in tubes[int(_BAD_DELIVERY * count) :][:_DELIVERY_SIZE]:
            tube.pde *= _DELIVERY_PDE
    slip = itertools.cycle(slips.DURING_THE_CAMPAIGN)
    suspect, alarms = {}, []
    *most, last = tubes
    for number, tube in enumerate(most):
        if number % _REFERENCE_EVERY == 0:
            lab.scan_references()
            lab.retest(tubes[:number])
        if number in due:
            due[number]()
        scan = next(slip) if troubled and (number + 1) % _SLIP_EVERY == 0 else Lab.scan
        scan(lab, lab.stations[number % 2], tube)
        before, suspect = suspect, lab.suspect_stations()
        alarms += [f"tube {number}, {name}: {suspect[name]}" for name in suspect.keys() - before]
    for _ in range(_LAST_ROUNDS):
        lab.scan_references()
        if not lab.retest(most):
            break
    (slips.slow_clock if troubled else Lab.scan)(lab, lab.stations[1], last)
    lab.retest([last])
    return tubes, alarms


def report(
    name: str, lab: Lab, tubes: list[world.Tube], alarms: list[str], *, listing: bool
) -> None:
    clear = [tube for tube in tubes if tube.is_clear]
    ends = Counter[tuple[str, str]]()
    for tube in clear:
        standing = lab.standing(tube)
        if standing["status"] != tube.verdict:
            ends[tube.verdict, standing["status"]] += 1
            if listing:
                print(f"  {tube.serial} {np.round(tube.margins(), 2)}", *standing["reasons"])
    for alarm in alarms if listing else ():
        print(f"  {alarm}")
    good_failed, bad_passed = ends["passed", "failed"], ends["failed", "passed"]
    wrong = good_failed + bad_passed
    print(
        f"{name:<26}{len(clear):>6}{wrong:>7}{wrong / len(clear):>8.1%}{good_failed:>13}"
        f"{bad_passed:>12}{ends.total() - wrong:>11}{len(lab.retests) / len(tubes):>10.1%}"
        f"{len(alarms):>9}",
        flush=True,
    )


@contextmanager
def _connected(target: str, config: str) -> Iterator[httpx.Client]:
    if "://" in target:
        with httpx.Client(base_url=target, timeout=120) as http:
            yield http
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(folder, config=config, command=(target, "serve")) as server,
    ):
        yield server.http


def main() -> None:
    options = _options()
    config = world.config(options.azimuths)
    if options.print_config:
        print(config)
        return
    print(
        f"{'':<26}{'clear':>6}{'wrong':>7}{'':>8}{'good, failed':>13}{'bad, passed':>12}"
        f"{'undecided':>11}{'retested':>10}{'suspect':>9}"
    )
    for campaign in options.campaigns:
        for target in filter(None, (options.url or PECAL, options.beside)):
            with _connected(target, config) as http:
                lab = Lab(http, options.azimuths, options.seed)
                outcome = run(lab, options.tubes, options.seed, troubled=campaign == "troubled")
                name = f"{campaign}, {'beside' if target == options.beside else 'this release'}"
                report(name, lab, *outcome, listing=options.list)


if __name__ == "__main__":
    main()
