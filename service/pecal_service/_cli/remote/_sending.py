"""Sending files through the client, and reporting what became of each."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any
from urllib.parse import quote

import httpx
from rich.console import Console
from rich.progress import track

from pecal import FileFormatError, Flag, InputError, Measurement, Result
from pecal._models import validated
from pecal.client import Client
from pecal.files import Reading
from pecal.files._internal import provenance
from pecal_service._cli._exit import ExitCode
from pecal_service._cli._result_text import has_estimate, mu_text, say_result
from pecal_service._cli._terminal import say, warn
from pecal_service._cli.inputs.file_options import FileOptions, given
from pecal_service._cli.inputs.scan_folder import PointFile

_ID_DIGITS = 32


@dataclass(frozen=True)
class Outcome:
    file: PointFile
    status: str
    """delivered, superseded, queued, refused or unreadable."""
    problem: str | None = None
    id: str | None = None
    result: Result | None = None

    def as_json(self) -> dict[str, Any]:
        result = None if self.result is None else self.result.model_dump(mode="json")
        where = {"file": self.file.path.name, "point": self.file.point}
        return vars(self) | where | {"result": result}


class Uploader:
    """`record` holds the measurement's fields that do not come from the file."""

    def __init__(
        self,
        client: Client,
        http: httpx.Client,
        options: FileOptions,
        record: dict[str, Any],
        *,
        as_json: bool,
    ) -> None:
        self._client, self._http = client, http
        self.options = options
        self._record = record
        self._as_json = as_json
        self._warned: set[str] = set()

    @property
    def setting(self) -> float | None:
        """The LED's, if one was given for all runs."""
        setting: float | None = self._record.get("led", {}).get("setting")
        return setting

    def send_file(self, file: PointFile) -> ExitCode:
        reading = self.options.read(file.path)
        (outcome,) = self.settled([self.submit(file, reading)])
        if outcome.status == "refused":
            raise InputError(f"the service refused the measurement: {outcome.problem}")
        if self._as_json:
            print(json.dumps(outcome.as_json()["result"], indent=2))
        else:
            if outcome.result is not None:
                say_result(reading, outcome.result, self.options.target_precision)
            say("")
            say(f"point {file.point}: {outcome.status}, id {outcome.id}")
        return conclude([outcome])

    def send_folder(self, files: list[PointFile]) -> ExitCode:
        """A file that cannot be read does not hold up the others."""
        self.options = self.options.with_shared_gate(file.path for file in files)
        if self.options.dark is not None:
            self._send_dark_of_scan(files)
        outcomes = []
        for file in track(files, "Uploading", console=Console(stderr=True)):
            try:
                reading = self.options.read(file.path)
            except (FileFormatError, OSError) as error:
                outcomes.append(Outcome(file, "unreadable", str(error)))
            else:
                outcomes.append(self.submit(file, reading))
        outcomes = self.settled(outcomes)
        if self._as_json:
            print(json.dumps([outcome.as_json() for outcome in outcomes], indent=2))
        else:
            _say_table(outcomes)
        return conclude(outcomes)

    def _send_dark_of_scan(self, files: list[PointFile]) -> None:
        by_path = {file.path: file for file in files}
        for path, lit in islice(self.options.lit_runs(by_path), 1):
            file, reading = by_path[path], self.options.read(path)
            self._measurement(file, reading)  # Refuse bad options before sending anything.
            for warning in reading.warnings[len(lit.warnings) :]:
                warn(warning)
            pmt, scan = self._record["pmt"], self._record["scan"]
            delivery = self._client.submit_dark(pmt, scan, reading.dark)
            if delivery.status == "refused":
                raise InputError(f"the service refused the dark run: {delivery.problem}")
            self._say_warnings(delivery.warnings, "the dark run")
        self.options = self.options.lit_only()

    def _say_warnings(self, warnings: Iterable[Flag], subject: str) -> None:
        """The service's. A mistake in a tube's or a scan's name comes back with every point."""
        for warning in warnings:
            if warning.message not in self._warned:
                self._warned.add(warning.message)
                warn(f"{subject}: {warning.message}")

    def _measurement(self, file: PointFile, reading: Reading) -> dict[str, Any]:
        """The arguments of `submit`. Equal content gets an equal id, which makes it a replay."""
        fields: dict[str, Any] = self._record | file.angles | self.options.fields(reading)
        fields |= {"point": file.point, "metadata": provenance(reading)}
        if led := given(channel=file.channel) | file.light:
            fields["led"] = fields.get("led", {}) | led
        fields |= given(pmt=file.pmt)
        body = validated(Measurement, fields).model_dump_json(exclude_defaults=True)
        return {"id": f"file-{hashlib.sha256(body.encode()).hexdigest()[:_ID_DIGITS]}"} | fields

    def submit(self, file: PointFile, reading: Reading) -> Outcome:
        for warning in reading.warnings:
            warn(warning)
        submission = self._client.submit(**self._measurement(file, reading))
        self._say_warnings(submission.warnings, file.pmt or f"point {file.point}")
        outcome = Outcome(file, submission.status, submission.problem, submission.id)
        if outcome.status == "delivered" and self._is_superseded(outcome):
            outcome = replace(outcome, status="superseded")
        with suppress(InputError):
            outcome = replace(outcome, result=submission.result)
        return outcome

    def _is_superseded(self, outcome: Outcome) -> bool:
        """A file that is sent again is a replay, and so does not displace a later measurement."""
        names = outcome.file.pmt or self._record["pmt"], self._record["scan"]
        pmt, scan = (quote(name.strip(), safe="") for name in names)
        try:
            point = self._http.get(
                f"/v1/pmts/{pmt}/scans/{scan}/points/{outcome.file.point}"
            ).json()
            pools = {item["id"]: item["pool"] for item in point["history"]}
            return bool(pools.get(point["id"]) != pools[outcome.id])
        except (httpx.HTTPError, ValueError, LookupError):
            return False

    def settled(self, outcomes: list[Outcome]) -> list[Outcome]:
        """Try the queue once more, since a short outage may be over."""
        if all(outcome.status != "queued" for outcome in outcomes):
            return outcomes
        report = self._client.flush()
        for warning in report.warnings:
            warn(warning)
        if report.queued or report.refused:
            return outcomes
        return [
            replace(outcome, status="delivered", problem=None)
            if outcome.status == "queued"
            else outcome
            for outcome in outcomes
        ]


def _say_table(outcomes: list[Outcome]) -> None:
    width = max(len(outcome.file.path.name) for outcome in outcomes)
    say(f"point  {'file':{width}}  {'status':10}  {'quality':8}  mu")
    for outcome in outcomes:
        result = outcome.result
        figures = "" if result is None else f"{result.quality:8}  {mu_text(result)}"
        name = outcome.file.path.name
        say(f"{outcome.file.point:5}  {name:{width}}  {outcome.status:10}  {figures}".rstrip())
    statuses = Counter(outcome.status for outcome in outcomes)
    say(", ".join(f"{count} {status}" for status, count in statuses.items()))


def conclude(outcomes: list[Outcome]) -> ExitCode:
    """Say what is left to do, and give the gravest exit code."""
    failed = [outcome for outcome in outcomes if outcome.status in ("unreadable", "refused")]
    queued = [outcome for outcome in outcomes if outcome.status == "queued"]
    for outcome in failed:
        what = outcome.file.pmt or f"point {outcome.file.point}"
        warn(f"{what} was not stored: {outcome.problem}")
    if superseded := [str(each.file.point) for each in outcomes if each.status == "superseded"]:
        warn(
            f"point {', '.join(superseded)}: the file was stored before, and has since been "
            "superseded or set aside. To make it count again, upload it with a new --id"
        )
    if queued:
        warn(f"{len(queued)} not delivered: {queued[0].problem}. `pecal flush` sends the queue")
    if failed or queued:
        return ExitCode.BAD_INPUT if failed else ExitCode.NOT_DELIVERED
    is_usable = all(outcome.result and has_estimate(outcome.result) for outcome in outcomes)
    return ExitCode.OK if is_usable else ExitCode.NO_ESTIMATE
