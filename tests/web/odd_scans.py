"""Scans and spectra that depart from the station's routine, by the serial of their tube."""

import numpy as np

from tests.support.api import COUNTS

MARKUP = "<img src=x onerror=alert(1)>\"'&amp;{{7*7}}?#%41"


def lit(mu, triggers=10_000):
    return {"triggers": triggers, "pedestal": round(triggers * np.exp(-mu))}


def charges(mu, seed, triggers=5_000):
    rng = np.random.default_rng(seed)
    return rng.gamma(9 * rng.poisson(mu, triggers), 1 / 9) + rng.normal(0, 0.06, triggers)


def histogram(mu, seed):
    counts = np.histogram(charges(mu, seed), 200, (-1, 9))[0]
    return {"low": -1, "high": 9, "counts": counts.tolist(), "overflow": 5_000 - int(counts.sum())}


def uhi(mu, seed):
    axis = {"type": "regular", "lower": -1, "upper": 9, "bins": 200}
    storage = {"type": "double", "values": histogram(mu, seed)["counts"]}
    return {"uhi_schema": 1, "axes": [axis], "storage": storage}


SPECTRA = {
    "pedestal count": {"signal": COUNTS, "dark": lit(0.01)},
    "all peaks": {
        "signal": {"peaks": [2019, 3230, 2584, 1378, 551, 176], "overflow": 62},
        "dark": {"peaks": [9900, 99, 1]},
    },
    "one peak, ambiguous": {"signal": {"triggers": 10_000, "peak": 3, "count": 700}},
    "histogram": {"signal": histogram(1.6, 1), "dark": histogram(0.01, 2)},
    "fit": {"signal": histogram(1.6, 3), "method": "fit"},
    "negative charges": {
        "signal": {"charges": (3e-12 - 1.6e-12 * charges(1.2, 4)).tolist(), "unit": "C"},
        "dark_rate_hz": 20_000,
        "window_ns": 100,
    },
    "whole charges": {"signal": {"charges": np.rint(200 + 30 * charges(1, 5)).tolist()}},
    "UHI": {"signal": uhi(1.6, 6), "dark": uhi(0.01, 7)},
    "threshold": {"signal": histogram(1.6, 8) | {"threshold": 0.3}, "dark": lit(0.01)},
    "too bright": {"signal": {"triggers": 10_000, "pedestal": 0}},
    "no light": {"signal": lit(0)},
    "below the dark run": {"signal": lit(0.01), "dark": lit(0.5)},
    "dark run without pedestal": {"signal": COUNTS, "dark": {"triggers": 100, "pedestal": 0}},
    "one trigger": {"signal": {"charges": [5]}},
    "one bin": {"signal": {"edges": [0, 1], "counts": [7]}},
    "all outside the bins": {"signal": {"low": 0, "high": 1, "counts": [0, 0], "overflow": 9}},
    "huge charges": {"signal": {"charges": [1e30, 1e30]}},
    "tiny charges": {"signal": {"charges": [1e-300, 2e-300]}},
    "most triggers": {"signal": lit(1.6, 10**12), "led": {"photons": 1e-12}},
    "most peaks": {"signal": {"peaks": [1] * 1000}},
    "brightest peak": {"signal": {"triggers": 10**4, "peak": 1000, "count": 90, "branch": "high"}},
}


def _relative(point):
    """Each LED has a light of its own, and point 5 a dead spot."""
    mu = (0.5 + 0.4 * (point // 24)) * (0.6 if point == 5 else 1 + 0.04 * np.sin(point))
    return {"signal": lit(mu), "led": {"channel": point // 24, "setting": 3000}}


def _with_photons(mu, **fields):
    return {"signal": lit(mu), "led": {"photons": 6}} | fields


SCANS = {
    "SHAPES": list(SPECTRA.values()),
    "EIGHT": [{"signal": lit(1.6 - 0.2 * at), "expected_points": 8} for at in range(8)],
    "MERIDIAN": [_with_photons(1.6 - 0.2 * at, zenith_deg=5 * at) for at in range(8)],
    "CROSS": [
        _with_photons(1.8 - zenith / 100, zenith_deg=zenith, azimuth_deg=azimuth, expected_points=9)
        for zenith, azimuth in [(0, 0), *((z, a) for z in (30, 60) for a in (0, 90, 180, 270))]
    ],
    "ONE-SPOT": [
        {
            "signal": lit(0.5 + at),
            "led": {"channel": 0, "setting": 1000 * (at + 1)},
            "zenith_deg": 40,
            "azimuth_deg": 100,
        }
        for at in range(4)
    ],
    "RELATIVE": [_relative(point) for point in range(100)],
    "VAST": [{"signal": COUNTS, "expected_points": 100_000}],
}


def measurements(serial):
    return [
        {"pmt": serial, "scan": "s", "point": point} | fields
        for point, fields in enumerate(SCANS[serial])
    ]
