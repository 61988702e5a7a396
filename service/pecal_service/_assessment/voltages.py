"""The figures that a voltage series gives its tube, and whether a scan kept to them."""

from collections.abc import Mapping
from datetime import datetime

from pecal import VoltageResult
from pecal_service._assessment.models import TubeFigure

# Beyond a closed loop's tolerance, and beyond what a supply's steps and read-back explain.
_OTHER_GAIN = 0.05
# Of ten dynodes, for a voltage that came without its curve.
_USUAL_EXPONENT = 7.0
_EXTRAPOLATED = "extrapolated"


def series_figures(result: VoltageResult, scan: str, taken_at: datetime) -> dict[str, TubeFigure]:
    """A target far from the runs leaves the curve itself in no doubt."""
    if result.quality == "unusable":
        return {}
    flags = [flag for flag in result.flags if flag.severity != "note"]
    of_curve = [flag for flag in flags if flag.code != _EXTRAPOLATED]
    found = {
        "operating_voltage": (result.voltage_v, result.voltage_sigma_v, "V", flags),
        "exponent": (result.exponent, result.exponent_sigma, None, of_curve),
        "breakdown_v": (result.breakdown_v, result.breakdown_sigma_v, "V", of_curve),
    }
    measured = [point.high_voltage_v for point in result.points if point.used]
    return {
        name: TubeFigure(
            value=value,
            sigma=sigma or 0.0,
            unit=unit,
            taken_at=taken_at,
            scan=scan,
            doubt=" ".join(flag.message for flag in doubts) or None,
            beyond=min(measured, key=lambda voltage: abs(voltage - value))
            if doubts and not of_curve
            else None,
        )
        for name, (value, sigma, unit, doubts) in found.items()
        if value is not None
    }


def reliable(figures: Mapping[str, TubeFigure], name: str) -> TubeFigure | None:
    figure = figures.get(name)
    return None if figure is None or figure.doubt else figure


def other_voltage(high_voltage_v: float | None, figures: Mapping[str, TubeFigure]) -> str | None:
    """What to say of a scan at this voltage, if its gain is not the tube's."""
    operating = reliable(figures, "operating_voltage")
    if operating is None or high_voltage_v is None:
        return None
    exponent, breakdown = reliable(figures, "exponent"), reliable(figures, "breakdown_v")
    # The change of voltage that would double the gain, at its present slope.
    if breakdown:
        scale = abs(operating.value) - abs(breakdown.value)
    else:
        scale = abs(operating.value) / max(exponent.value if exponent else _USUAL_EXPONENT, 1)
    if abs(abs(high_voltage_v) - abs(operating.value)) <= _OTHER_GAIN * abs(scale):
        return None
    return (
        f"The scan was taken at {high_voltage_v:g} V, but the tube's operating voltage is "
        f"{operating.value:.4g} V. Its gain and dark rate are not those at the operating voltage."
    )
