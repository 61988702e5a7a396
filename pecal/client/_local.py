"""The result that the service will give, worked out from the spool while it is away."""

from collections.abc import Iterable, Sequence

import pecal
from pecal._errors import InputError
from pecal._led import LedLimits, LedReading
from pecal._request import Led, Measurement
from pecal._result import Result
from pecal._spectra import Spectrum
from pecal.client._entry import DarkRun, Entry

_HISTORY_LENGTH = 8


def local_result(
    measurement: Measurement, earlier: Iterable[Entry], limits: LedLimits | None
) -> Result:
    """`earlier` holds the scan's dark runs and the point's measurements, oldest first."""
    scan_dark = None
    by_id: dict[str | None, Measurement] = {}
    for entry in earlier:
        try:
            request = entry.request()
        except InputError:
            continue
        if isinstance(request, DarkRun):
            scan_dark = request.dark
        else:
            by_id.setdefault(request.id, request)
    first_sent = by_id.get(measurement.id, measurement)
    if first_sent.model_copy(update={"taken_at": measurement.taken_at}) != measurement:
        raise InputError(f"id: {measurement.id!r} already names another measurement")

    pools: list[list[Measurement]] = []
    for run in by_id.values():
        if run.id == measurement.id:
            break
        try:
            _add(pools, run)
        except InputError:
            continue  # The service will refuse it, so it does not count.
    _add(pools, measurement)

    history: list[LedReading] = []
    for pool in pools[-_HISTORY_LENGTH - 1 : -1]:
        led = _led(pool[-1])
        if led.setting is not None and led.channel == _led(measurement).channel:
            try:
                history.append(LedReading(led.setting, _result(pool, scan_dark, history, limits)))
            except InputError:
                continue
    return _result(pools[-1], scan_dark, history, limits)


def _led(run: Measurement) -> Led:
    return run.led or Led()


def _add(pools: list[list[Measurement]], run: Measurement) -> None:
    if not (run.accumulate and pools):
        pools.append([run])
        return
    before, now = _led(pools[-1][-1]), _led(run)
    if (before.channel, before.setting) != (now.channel, now.setting):
        raise InputError("accumulate: the LED differs from that of the point's counts")
    pecal.pool([pools[-1][-1].signal, run.signal])
    pools[-1].append(run)


def _result(
    pool: Sequence[Measurement],
    scan_dark: Spectrum | None,
    history: Sequence[LedReading],
    limits: LedLimits | None,
) -> Result:
    last = pool[-1]
    darks: list[Spectrum] = []
    for run in pool:
        if run.dark is not None and run.dark not in darks:
            darks.append(run.dark)
    dark = pecal.pool(darks) if darks else scan_dark if last.dark_rate_hz is None else None
    return pecal.estimate(
        pecal.pool([run.signal for run in pool]),
        dark,
        method=last.method,
        dark_rate_hz=None if darks else last.dark_rate_hz,
        window_ns=last.window_ns,
        led=last.led,
        target_precision=last.target_precision,
        history=history,
        limits=limits,
    )
