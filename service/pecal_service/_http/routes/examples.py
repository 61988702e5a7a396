"""Request bodies for the API reference. A test sends each of them."""

from typing import Any

from fastapi.openapi.models import Example

_COUNTS = {"triggers": 10000, "pedestal": 2019}
_DARK = {"triggers": 10000, "pedestal": 9990}
_LED = {"channel": 0, "setting": 3000, "photons": 5.9}
_PLACE = {"pmt": "PA1705-636", "scan": "first"}
_HISTOGRAM = {
    "low": -0.35,
    "high": 2.65,
    "counts": [
        0, 3, 318, 1377, 323, 12, 20, 52, 115, 212, 327, 422, 463, 438, 371,
        301, 259, 250, 258, 271, 281, 282, 273, 256, 236, 217, 201, 189, 180, 171,
    ],
    "overflow": 1922,
}  # fmt: skip


def _examples(**bodies: Any) -> dict[str, Example]:
    return {
        name: Example(summary=name.replace("_", " "), value=body) for name, body in bodies.items()
    }


ESTIMATE = _examples(
    pedestal_count={"signal": _COUNTS},
    with_dark_run_and_LED={
        "signal": {"triggers": 10000, "pedestal": 6065},
        "dark": _DARK,
        "led": _LED,
    },
    with_dark_rate={"signal": _COUNTS, "dark_rate_hz": 20000, "window_ns": 100},
    one_peak={"signal": {"triggers": 10000, "peak": 3, "count": 700, "branch": "high"}},
    all_peaks={"signal": {"peaks": [2019, 3230, 2584, 1378, 551, 176], "overflow": 62}},
    histogram={"signal": _HISTOGRAM},
)
MEASUREMENT = _examples(
    pedestal_count=_PLACE
    | {"point": 0, "id": "run-0042", "station": "bench-1", "signal": _COUNTS, "led": _LED},
    more_triggers_for_that_point=_PLACE | {"point": 0, "signal": _COUNTS, "accumulate": True},
    histogram=_PLACE | {"point": 1, "zenith_deg": 14, "azimuth_deg": 15, "signal": _HISTOGRAM},
)
BATCH = _examples(
    two_points={"measurements": [_PLACE | {"point": point, "signal": _COUNTS} for point in (2, 3)]}
)
DARK = _examples(pedestal_count=_DARK)
MODEL = _examples(model={"model": "mcp"})
EXPECTED_POINTS = _examples(short_scan={"expected_points": 24})
NOTE = _examples(note={"text": "Scratch on the glass near the equator."})
REASON = _examples(reason={"reason": "The serial was mistyped."})
MOVE = _examples(wrong_serial={"pmt": "PA1705-663", "reason": "Two digits were swapped."})
CALIBRATION = _examples(
    calibration=_LED
    | {"station": "bench-1", "photons_sigma": 0.1, "valid_from": "2026-01-01T00:00:00Z"}
)
ABORT = {
    "light_leak": Example(
        value={"cause": "light_leak", "message": "The box is open.", "station": "bench-1"}
    )
}
