"""Writing results, and the rows that follow them: `points` and `led_days`."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence

from sqlalchemy import Connection, bindparam, insert, select

from pecal_service._campaign.entries import Derived, Entry
from pecal_service._campaign.lighting import UNCALIBRATED, calibrate
from pecal_service._campaign.scans import Scan, day_number
from pecal_service._config import LightModel
from pecal_service._storage import Prepared, Transaction, Values, documents, upsert
from pecal_service._storage.tables import BLOCK_DAYS, led_days, points, results

_ROWS = Prepared(
    select(points).where(
        points.c.scan_id == bindparam("scan_id"),
        points.c.point.between(bindparam("first"), bindparam("last")),
    )
)
_INSERT_RESULTS = Prepared(insert(results))
_PUT_POINTS = upsert(points)
_LED_DAY = {column.name: bindparam(column.name, type_=column.type) for column in led_days.c[1:]}
_ADD_TO_LED_DAYS = upsert(
    led_days,
    _LED_DAY | {"span": 1},
    _LED_DAY | {"span": BLOCK_DAYS, "day": _LED_DAY["day"] // BLOCK_DAYS * BLOCK_DAYS},
    add=True,
)
_LAST_POINT = 2**31 - 1


def load_rows(
    connection: Connection, scan: Scan, first: int = 0, last: int = _LAST_POINT
) -> dict[int, Values]:
    rows = _ROWS.all(connection, scan_id=scan.id, first=first, last=last)
    return {row.point: row._asdict() for row in rows}


def save_results(transaction: Transaction, scan: Scan, entries: Iterable[Entry]) -> int:
    """Add the newly derived results that differ from the stored ones; return how many."""
    rows = []
    for entry in entries:
        if entry.derived and not documents.same(entry.derived.document, entry.stored_document):
            entry.result_id = transaction.next_id()
            rows.append(
                {
                    "id": entry.result_id,
                    "measurement_id": entry.id,
                    "dark_run_id": scan.dark_run_id if entry.derived.uses_scan_dark else None,
                    "derived_at": transaction.now,
                    "document": entry.derived.document,
                }
            )
    _INSERT_RESULTS.write(transaction.connection, *rows)
    return len(rows)


def row_of(scan: Scan, entry: Entry, derived: Derived) -> Values:
    result = derived.result
    interval, noise, response = result.interval, result.noise, result.response
    sent = entry.metadata
    return entry.conditions | {
        "scan_id": scan.id,
        "point": entry.point,
        "withdrawn": False,
        "measurement": entry.uid,
        "result_id": entry.result_id,
        # No column: `calibrate` takes it out again.
        "received_at": entry.received_at,
        **UNCALIBRATED,
        "dark_digest": derived.dark_digest,
        "method": result.method,
        "quality": result.quality,
        "flags": " ".join(flag.code for flag in result.flags),
        "triggers": result.triggers,
        "mu": result.mu,
        "sigma": result.sigma,
        "sigma_dark": result.sigma_dark,
        "sigma_syst": result.sigma_syst,
        "interval_low": interval and interval.low,
        "interval_high": interval and interval.high,
        "noise_lambda": noise and noise.lambda_,
        "noise_sigma": noise and noise.sigma,
        "gain": response and response.gain,
        "peak_to_valley": response and response.peak_to_valley,
        "analysis_version": result.analysis_version,
        "resolution": response and response.resolution,
        "metadata": json.dumps(sent, ensure_ascii=False) if sent else None,
    }


def count_led_days(
    connection: Connection, *, added: Iterable[Values] = (), removed: Iterable[Values] = ()
) -> None:
    sums: dict[tuple[int, str, int], list[float]] = defaultdict(lambda: [0] * 5)
    for sign, rows in ((1, added), (-1, removed)):
        for row in rows:
            mu, setting = row["mu"], row["setting"]
            if row["withdrawn"] or row["quality"] == "unusable" or None in (mu, row["channel"]):
                continue
            day = sums[day_number(row["taken_at"]), row["station"] or "", row["channel"]]
            for at, term in enumerate((1, mu, mu * mu, setting is not None, setting or 0)):
                day[at] += sign * term
    rows = [dict(zip(_LED_DAY, (*key, *day), strict=True)) for key, day in sums.items()]
    _ADD_TO_LED_DAYS.write(connection, *rows)


def put_rows(
    transaction: Transaction,
    scan: Scan,
    old: dict[int, Values],
    new: Sequence[Values],
    light: LightModel,
    *,
    even_unchanged: bool = False,
) -> int:
    """Replace points' rows and keep the counts in step; return how many changed."""
    calibrate(transaction.connection, new, light)
    changed = []
    for row in new:
        before = old.get(row["point"])
        if even_unchanged or before is None or before != before | row:
            row["revision"] = transaction.next_id()
            changed.append(row)
    replaced = [old[row["point"]] for row in changed if row["point"] in old]
    _PUT_POINTS.write(transaction.connection, *changed)
    scan.points += sum(row["withdrawn"] - 1 for row in replaced)
    scan.points += sum(1 - row["withdrawn"] for row in changed)
    if scan.set_aside_reason is None:
        count_led_days(transaction.connection, added=changed, removed=replaced)
    return len(changed)
