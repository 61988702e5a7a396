"""Checks of the arrays that a script hands over."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pecal._models import Floats, InputError

MIN_SAMPLES, MAX_SAMPLES = 16, 1 << 16
_LARGEST_SAMPLE = 1e10  # the square of a record's sum must fit a float32


def as_rows(values: ArrayLike, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name}: every event must have the same number of samples") from None
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        raise InputError(f"{name}: must be an array of numbers, events by samples")
    rows = np.atleast_2d(array) if array.size else array.reshape(0, MIN_SAMPLES)
    if not MIN_SAMPLES <= rows.shape[1] <= MAX_SAMPLES:
        raise InputError(
            f"{name}: an event must have from {MIN_SAMPLES} to {MAX_SAMPLES:,} samples, "
            f"not {rows.shape[1]:,}"
        )
    return rows


def check_values(events: NDArray[Any], events_before: int) -> None:
    if events.dtype.kind != "f" and events.itemsize <= 4:
        return
    with np.errstate(invalid="ignore"):
        if -_LARGEST_SAMPLE <= float(events.min()) <= float(events.max()) <= _LARGEST_SAMPLE:
            return
        event, sample = np.argwhere(~(np.abs(events.astype(float)) <= _LARGEST_SAMPLE))[0]
    raise InputError(
        f"event {events_before + event + 1:,} holds {events[event, sample]}, which no digitiser "
        "gives. Correct or remove that event"
    )


def checked_times(times_ns: ArrayLike, shape: tuple[int, ...]) -> Floats:
    times = as_rows(times_ns, "times_ns").astype(np.float64)
    if times.shape not in (shape, (1, shape[1])):
        raise InputError(f"times_ns: has the shape {times.shape}, and the samples have {shape}")
    if not np.isfinite(times).all() or not (np.diff(times) > 0).all():
        raise InputError("times_ns: must increase within each event")
    return times
