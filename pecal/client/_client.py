"""The client that an acquisition script holds."""

import json
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self

from pecal._models import (
    DEFAULT_PRECISION,
    MAX_BINS,
    InputError,
    Led,
    LedLimits,
    Measurement,
    Method,
    Purpose,
    Result,
    SenderFlag,
    ServiceError,
    check_json,
    validated,
)
from pecal.client._delivery._calibrated_ranges import keep_ranges, kept_ranges, ranges_of
from pecal.client._delivery._entry import Entry, dark_entry, is_whole_run, stamped_entry
from pecal.client._delivery._local_results import LocalAnalysis
from pecal.client._delivery._replies import Delivery, FlushReport, Submission
from pecal.client._delivery._sender import Sender
from pecal.client._delivery._spool import BEHIND_AN_EARLIER_RUN, Spool
from pecal.client._delivery._spool_files import Refusal, servers_with_entries, spool_root
from pecal.client._delivery._transport import (
    Confirmation,
    RefusedError,
    Transport,
    UndeliveredError,
    UnknownTubeError,
    server_url,
)
from pecal.client._log import log, report_refusal, warn
from pecal.client._status import TubeStatus, is_being_judged, read_status, tube_path

# After an outage, each call spends at most this long on older entries.
_CATCH_UP_S = 2.0
# Whoever presses Ctrl-C waits no longer than this for a service that hangs.
_HURRY_S = 1.0
_STATUS_POLL_S = 0.25
_BEHIND = "earlier measurements are still being delivered"


class Client:
    """Sends measurements to one service through a spool on disk, in order and exactly once.

    `url`, `key` and `spool` default to PECAL_URL, PECAL_KEY and PECAL_SPOOL. `timeout` is the
    longest wait for a reply, in seconds. `limits` bound the LED advice of local results, as the
    service's configuration bounds its own. Threads may share a client, and processes a spool.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        key: str | None = None,
        station: str | None = None,
        spool: str | os.PathLike[str] | None = None,
        timeout: float = 10.0,
        limits: LedLimits | None = None,
    ) -> None:
        url = url or os.environ.get("PECAL_URL")
        if not url:
            raise InputError("url is required: give the service's address, or set PECAL_URL")
        if not timeout > 0:
            raise InputError(f"timeout must be above 0 seconds, not {timeout}")
        self.url = server_url(url)
        self.station = station
        self._local = LocalAnalysis(None if limits is None else validated(LedLimits, limits))
        self._root = spool_root(spool)
        self._spool = Spool(self._root, self.url)
        key = os.environ.get("PECAL_KEY", "") if key is None else key
        self._transport = Transport(self.url, key, timeout)
        self._sender = Sender(self._spool, self._transport)
        self._closed = False
        for other, count in servers_with_entries(self._root, "queue").items():
            if other != self.url:
                warn(
                    f"the spool holds {count} for another server, {other}. If that URL was a "
                    f"mistake, `pecal flush --url {self.url} --adopt {other}` sends them here"
                )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        # Whoever presses Ctrl-C should not have to wait for a server that may hang.
        self.close(flush=kind is None or issubclass(kind, Exception))

    def submit(
        self,
        pmt: str,
        scan: str,
        point: int,
        signal: Any,
        *,
        dark: Any = None,
        dark_rate_hz: float | None = None,
        window_ns: float | None = None,
        led: Led | Mapping[str, Any] | None = None,
        method: Method = "auto",
        target_precision: float = DEFAULT_PRECISION,
        joint: bool = False,
        flags: Iterable[SenderFlag | Mapping[str, Any]] = (),
        id: str | None = None,
        station: str | None = None,
        zenith_deg: float | None = None,
        azimuth_deg: float | None = None,
        taken_at: datetime | str | None = None,
        accumulate: bool = False,
        expected_points: int | None = None,
        purpose: Purpose = "test",
        high_voltage_v: float | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> Submission:
        """Write a measurement to the spool, try to deliver it, and return its result.

        The arguments are the fields of a Measurement; `signal` and `dark` are anything that
        `as_spectrum` takes. `signal` may also be a whole run of `waveforms` or `files`, which
        brings its dark run, dark rate, window and flags. Neither an outage nor an invalid
        measurement raises an error.
        """
        if is_whole_run(dark):
            dark = dark.fields()["signal"]
        if is_whole_run(signal):
            run = signal.fields()
            signal, flags = run["signal"], [*run.get("flags", ()), *flags]
            dark = run.get("dark") if dark is None else dark
            dark_rate_hz = run.get("dark_rate_hz") if dark_rate_hz is None else dark_rate_hz
            window_ns = run.get("window_ns") if window_ns is None else window_ns
        entry, invalid = stamped_entry(
            "measurement",
            {
                "pmt": pmt,
                "scan": scan,
                "point": point,
                "signal": signal,
                "dark": dark,
                "dark_rate_hz": dark_rate_hz,
                "window_ns": window_ns,
                "led": led,
                "method": method,
                "target_precision": target_precision,
                "joint": joint,
                "flags": list(flags),
                "id": id,
                "station": self.station if station is None else station,
                "zenith_deg": zenith_deg,
                "azimuth_deg": azimuth_deg,
                "taken_at": taken_at,
                "accumulate": accumulate,
                "expected_points": expected_points,
                "purpose": purpose,
                "high_voltage_v": high_voltage_v,
                "metadata": metadata,
            },
        )
        id = str(entry.body["id"])
        if invalid:
            self._refuse(entry, invalid)
            return Submission("refused", invalid, id, None)
        path = self._spool.append(entry)
        delivery, result = self._deliver(path, entry)
        problem = delivery.problem
        if delivery.status == "queued" or problem == BEHIND_AN_EARLIER_RUN:
            try:
                earlier = self._spool.earlier_entries(path)
                measurement = validated(Measurement, entry.body)
                calibrated = kept_ranges(self._spool.folder, measurement.station)
                result = self._local.result(measurement, earlier, calibrated)
            except InputError as error:
                # The service may know more of the point than this spool does, so it decides.
                problem = str(error)
            except Exception as error:
                # The measurement is safe, so a fault in the analysis need not end the acquisition.
                log.exception("pecal: the local analysis failed")
                problem = f"the local analysis failed ({error!r})"
        return Submission(delivery.status, problem, id, result, warnings=delivery.warnings)

    def submit_dark(self, pmt: str, scan: str, dark: Any) -> Delivery:
        """Send the dark run for every point of the scan that has none of its own."""
        spectrum = dark.fields()["signal"] if is_whole_run(dark) else dark
        return self._send(*dark_entry(pmt, scan, spectrum))

    def submit_figure(
        self,
        pmt: str,
        name: str,
        value: float,
        *,
        sigma: float | None = None,
        unit: str | None = None,
        taken_at: datetime | str | None = None,
    ) -> Delivery:
        """Send, through the spool, a figure of the tube that was measured elsewhere."""
        fields = {"value": value, "sigma": sigma, "unit": unit, "taken_at": taken_at}
        return self._send(*stamped_entry("figure", {"pmt": pmt, "name": name} | fields))

    def submit_abort(
        self,
        pmt: str,
        scan: str,
        cause: Literal["light_leak", "dead_led", "interrupted", "error"],
        message: str,
        *,
        channel: int | None = None,
    ) -> Delivery:
        """Say, through the spool, that a scan was given up. The closed loops do so themselves."""
        fields = {"cause": cause, "message": message, "station": self.station, "channel": channel}
        entry, invalid = stamped_entry("abort", {"pmt": pmt, "scan": scan} | fields)
        if invalid or cause != "interrupted" or self._closed:
            return self._send(entry, invalid)
        path = self._spool.append(entry)
        if not self._transport.answers_within(_HURRY_S):
            return Delivery("queued", f"{self.url} did not answer at once")
        return self._deliver(path, entry)[0]

    def status(self, pmt: str, *, wait: float = 30.0) -> TubeStatus:
        """The tube's status, once all that was submitted for it is delivered.

        While the service is still working out the verdict, as after a joint scan, this waits up to
        `wait` seconds. Raises ServiceError if the service is away, rather than give a stale
        verdict, and InputError for a tube that it does not know.
        """
        deadline = time.monotonic() + wait
        self._deliver_all_of(pmt)
        status = read_status(self._transport, pmt)
        while is_being_judged(status) and time.monotonic() < deadline:
            time.sleep(_STATUS_POLL_S)
            status = read_status(self._transport, pmt)
        return status

    def operating_voltage(self, pmt: str) -> float | None:
        """The voltage to set, from the tube's voltage series. None if the service knows none.

        Raises ServiceError if the service is away.
        """
        self._deliver_all_of(pmt)
        path = f"{tube_path(pmt)}/voltage"
        try:
            reply = self._transport.ask("GET", path, about=pmt, expected="voltage_v")
        except UnknownTubeError:
            return None
        volts: float | None = json.loads(reply)["voltage_v"]
        return volts

    def mark_reference(
        self, pmt: str, pde: float | Sequence[float], pde_sigma: float | Sequence[float] = 0.0
    ) -> None:
        """Mark a tube of known PDE, whose scans then calibrate the stations' LEDs.

        `pde` is a fraction, for all rings or for each. This needs an operator's key and does not
        go through the spool: it raises ServiceError if the service is away.
        """
        self._check_open()
        try:
            body = check_json({"pde": pde, "pde_sigma": pde_sigma}, most_values=MAX_BINS)
        except ValueError as error:
            raise InputError(f"pde or pde_sigma {error}") from None
        self._transport.ask("PUT", f"{tube_path(pmt)}/reference", body, about=pmt, expected="pde")

    def flush(self, *, wait: float = 0.0) -> FlushReport:
        """Deliver the whole queue now. While that fails, keep trying for `wait` seconds."""
        self._check_open()
        deadline = time.monotonic() + wait
        outcomes = self._sender.deliver()
        while (queued := self.queued()) and (left_s := deadline - time.monotonic()) > 0:
            time.sleep(min(self._sender.pause_left_s(), left_s))
            outcomes += self._sender.deliver()
        refused = sum(outcome.refusal is not None for outcome in outcomes)
        problem = self._sender.problem or "another client is using the spool"
        warnings = tuple(line for outcome in outcomes for line in outcome.warnings)
        delivered = len(outcomes) - refused
        return FlushReport(delivered, refused, queued, problem if queued else None, warnings)

    def calibrated_ranges(self) -> dict[int, tuple[float, float]]:
        """By LED channel, the lowest and highest set point at which the photons are known.

        While the service is away, this is its last answer for the client's station.
        """
        if not self._closed and not self._sender.pause_left_s():
            with suppress(UndeliveredError):
                reply = self._transport.station_leds(self.station)
                keep_ranges(self._spool.folder, self.station, reply)
                return ranges_of(reply)
        return kept_ranges(self._spool.folder, self.station)

    def queued(self) -> int:
        """How many entries of the spool wait for the service."""
        return len(self._spool.queued())

    def refused(self) -> list[Refusal]:
        """The entries that were refused, oldest first."""
        return self._spool.refusals()

    def requeue(self, refusals: Iterable[Refusal] | None = None) -> int:
        """Queue refused entries again, all by default, and count them. Invalid ones stay out."""
        return sum(map(self._spool.requeue, self.refused() if refusals is None else refusals))

    def adopt(self, url: str) -> int:
        """Take over, and count, what the spool has queued for a mistyped or former URL."""
        url = server_url(url)
        if url == self.url or url not in servers_with_entries(self._root, "queue"):
            return 0
        return self._spool.adopt(Spool(self._root, url))

    def close(self, *, flush: bool = True) -> None:
        """With `flush`, try once more to deliver. What remains is left for the next client."""
        if self._closed:
            return
        try:
            if flush and (queued := self.flush().queued):
                warn(f"{queued} still queued; `pecal flush` sends the queue")
        finally:
            self._closed = True
            self._transport.close()

    def _check_open(self) -> None:
        if self._closed:
            raise InputError("the client is closed; make a new one to reach the service")

    def _deliver_all_of(self, pmt: str) -> None:
        report = self.flush()
        if report.queued and self._spool.has_queued(str(pmt).strip()):
            raise ServiceError(f"what was measured of {pmt} is still queued: {report.problem}")

    def _send(self, entry: Entry, invalid: str | None) -> Delivery:
        if invalid:
            self._refuse(entry, invalid)
            return Delivery("refused", invalid)
        return self._deliver(self._spool.append(entry), entry)[0]

    def _refuse(self, entry: Entry, reason: str) -> None:
        self._spool.append_refused(entry, reason)
        report_refusal(reason)

    def _deliver(self, path: Path, entry: Entry) -> tuple[Delivery, Result | None]:
        if self._spool.is_refused(path):
            report_refusal(BEHIND_AN_EARLIER_RUN)
            return Delivery("refused", BEHIND_AN_EARLIER_RUN), None
        if self._closed:
            return Delivery("queued", "the client is closed"), None
        if not self._sender.pause_left_s():
            for outcome in self._sender.deliver(until=path, budget_s=_CATCH_UP_S):
                if outcome.path == path and outcome.confirmation:
                    return _delivered(outcome.confirmation)
                if outcome.path == path:
                    return Delivery("refused", outcome.refusal), None
            if not path.exists():
                with suppress(UndeliveredError):
                    return self._settled_by_another(path, entry)
        return Delivery("queued", self._sender.problem or _BEHIND), None

    def _settled_by_another(self, path: Path, entry: Entry) -> tuple[Delivery, Result | None]:
        """Another thread or process sent the entry first. A replay fetches its receipt."""
        if (reason := self._spool.reason_if_refused(path)) is not None:
            return Delivery("refused", reason), None
        if entry.kind != "measurement":
            return Delivery("delivered", None), None
        try:
            return _delivered(self._sender.send(entry))
        except RefusedError as error:
            return Delivery("refused", str(error)), None


def _delivered(confirmation: Confirmation) -> tuple[Delivery, Result | None]:
    return Delivery("delivered", None, warnings=confirmation.warnings), confirmation.result
