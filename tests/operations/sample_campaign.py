"""A small campaign with rows in every table.

A release that changes the schema records it once, for all later releases to open:

    python -m tests.operations.sample_campaign tests/operations/formats/REVISION
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

from pecal.simulate import Station
from pecal_service._access import keys
from pecal_service._campaign import campaign as stored_config
from pecal_service._roles import Role
from pecal_service._storage.backup import back_up
from tests.operations.helpers import eventually, every_view, histogram, with_edges
from tests.support.api import in_process, measurement, ok, post

CONFIG = """
[scan]
expected_points = 2
[limits]
min_pde = 0.2
[models.mcp]
limits.min_pde = 0.9
"""


def fill(api):
    """Returns the secret of a key in use, which `api` sends from then on."""
    database = api.campaign.database
    stored_config.remember_config(database, api.campaign.config)
    post(api, pmt="EA0", id="before-keys", signal={"triggers": 100, "pedestal": 0})
    secret = keys.create_key(database, "Zoë's bench", Role.OPERATOR)
    keys.create_key(database, "retired", Role.READER)
    keys.revoke_key(database, "retired")
    keys.sign_in(database, keys.key_of_secret(database, secret))
    api.headers["Authorization"] = f"Bearer {secret}"

    lit = {"station": "Hall A\\1", "led": {"channel": 0, "setting": 3000}, "window_ns": 100}
    post(api, id="superseded", signal={"peaks": [2019, 3230, 2584], "overflow": 2167}, **lit)
    post(api, id="first-burst", taken_at="2026-01-02T03:04:05.678901+01:00", **lit)
    post(api, id="second-burst", taken_at="2026-01-02T02:05:00Z", accumulate=True, **lit)
    post(api, 1, id="mistake", signal={"triggers": 10**12, "peak": 3, "count": 7 * 10**10}, **lit)
    post(api, 1, id="noted", metadata={"hv": 1750.5, "by": ["李", "\t\\N\n", None]}, **lit)
    ok(api.put("/v1/pmts/EA1/scans/s/dark", json={"triggers": 10_000, "pedestal": 9990}))

    spectra = {"pmt": "ÖL 2", "dark": histogram(lit=False), **lit}
    post(api, id="histogram", signal=histogram(), **spectra)
    post(api, 1, id="edges", signal=with_edges(histogram(1)), **spectra)
    post(api, pmt="ÖL 2", scan="typo", id="charges", signal={"charges": [0.01, -0.02, 1.5, 3e-9]})

    light = {"station": lit["station"], **lit["led"], "photons": 5.5, "photons_sigma": 0.1}
    for path, body in (
        ("/v1/led-calibrations", light | {"valid_from": "2020-01-01T00:00:00Z"}),
        ("/v1/measurements/mistake/set-aside", {"reason": "wrong cable"}),
        ("/v1/pmts/ÖL 2/scans/typo/set-aside", {"reason": "mistyped serial"}),
        ("/v1/pmts/EA1/notes", {"text": "Scratch near the pole.\n\\.\n'Seen' \"twice\"."}),
        ("/v1/measurements", measurement(pmt="EA0", scan="again", id="last", expected_points=9)),
    ):
        assert api.post(path, json=body).is_success
    ok(api.patch("/v1/pmts/ÖL 2", json={"model": "mcp"}))
    _add_reference_tube(api)
    _add_delivery(api)
    return secret


def _add_reference_tube(api):
    """A scan of spectra, first stored under a wrong serial."""
    station = Station(seed=3)
    setting = station.setting_for(0, 2.5)
    station.set_led(0, setting)
    lit = {"station": "Hall B", "led": {"channel": 0, "setting": setting}, "high_voltage_v": 1500}
    for point in range(6):
        signal = station.take_histogram(3000).model_dump(exclude_unset=True)
        post(api, point, pmt="REF 7", signal=signal, expected_points=6, **lit)
    post(api, pmt="ref 7", purpose="check", **lit)
    ok(api.post("/v1/pmts/REF 7/scans/s/move", json={"pmt": "REF 1", "reason": "misread"}))
    assert api.put("/v1/pmts/REF 1/reference", json={"pde": 0.28, "pde_sigma": 0.005}).is_success
    eventually(lambda: not ok(api.get("/v1/pmts/REF 1"))["scans"][0]["joint_pending"])


def _add_delivery(api):
    ok(
        api.post(
            "/v1/deliveries", files={"file": ("a.csv", "serial;batch;HV\nN 1;A;1,5\nN 2;A;\n")}
        )
    )
    ok(api.put("/v1/pmts/N 1/figures/tts", json={"value": 2.8, "sigma": 0.1, "unit": "ns"}))
    for point, volts in enumerate((1400, 1500)):
        post(
            api, point, pmt="N 1", signal=histogram(point), purpose="voltage", high_voltage_v=volts
        )
    abort = {"cause": "light_leak", "message": "The box is open.", "station": "Hall B"}
    ok(api.post("/v1/pmts/N 1/scans/first/abort", json=abort))
    ok(api.post("/v1/led-changes", json={"station": "Hall B", "channel": 5}), 201)


def add_slips(api):
    """What release 1.0.0 took without a word, through routes that it had."""
    noisy = {"led": {"photons": 5}, "dark_rate_hz": 3e4, "window_ns": 100}
    for serial in ("PA100", "pa100", "\u0420\u0410100", "PA\u200b100"):
        for point in range(2):
            post(api, point, pmt=serial, taken_at="2999-01-01T00:00:00Z", **noisy)
    post(api, pmt="1970", id="too-early", taken_at="1970-01-01T00:10:00+08:00")
    station = Station(seed=2)
    station.set_led(0, station.setting_for(0, 2.5))
    for point in range(8):
        signal = station.take_histogram(3000).model_dump(exclude_unset=True)
        post(api, point, pmt="whole", signal=signal, expected_points=8, led={"photons": 20})
    ok(api.put("/v1/pmts/whole/scans/s/dark", json=histogram(lit=False)))


def record(folder):
    with tempfile.TemporaryDirectory() as scratch:
        url, copy = f"sqlite:///{scratch}/live.db", Path(scratch, "copy.db")
        with in_process(url, CONFIG) as api:
            fill(api)
            add_slips(api)
            views = every_view(api)
        back_up(url, copy)
        folder.mkdir(parents=True)
        (folder / "campaign.db.gz").write_bytes(gzip.compress(copy.read_bytes(), mtime=0))
    (folder / "views.json.gz").write_bytes(gzip.compress(json.dumps(views).encode(), mtime=0))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
