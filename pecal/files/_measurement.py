"""From what was read to a request, alike for the command line and the upload route."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pecal._models import Charges, ChargeSpectrum, InputError, Spectrum, native, validated
from pecal.files._reading import Reading, weighed

READING_OPTIONS = (
    *("name", "dark_name", "layout", "decimal", "channel", "board", "gate"),
    *("sample_ns", "record_length", "sample_type", "mv_per_count", "dark_gates"),
)
CHARGE_OPTIONS = ("polarity", "threshold", "unit", "amplification", "triggers")


def with_charge_options(reading: Reading, options: Mapping[str, Any]) -> Reading:
    """What the user says of the charges holds for both runs, but `triggers` for the lit one."""
    dark = reading.dark
    if dark is not None and isinstance(native(dark), ChargeSpectrum):
        dark = _changed(dark, {name: options[name] for name in options if name != "triggers"})
    signal = _changed(reading.signal, options)
    return replace(reading, signal=signal, dark=dark, flags=weighed(reading.flags, signal))


def _changed(spectrum: Spectrum, options: Mapping[str, Any]) -> Spectrum:
    if not options:
        return spectrum
    shape = native(spectrum)
    for option in options:
        if option not in type(shape).model_fields:
            kind = "one charge per trigger" if isinstance(shape, Charges) else "peak counts"
            raise InputError(f"--{option} does not apply to a file that holds {kind}")
    stated = {name: getattr(shape, name) for name in shape.model_fields_set}
    changed: Spectrum = validated(type(shape), {**stated, **options})
    return changed


def provenance(reading: Reading) -> dict[str, Any]:
    """For a measurement's metadata, since the file itself is not stored."""
    return {"read_from": reading.description.splitlines()}
