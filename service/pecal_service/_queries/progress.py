"""How a running scan is getting on."""

from datetime import UTC, datetime, timedelta

from pydantic import Field

from pecal._models import Reply
from pecal_service._storage import Values

# Tuning seven LEDs or a long dark run takes some minutes between two points.
_LEAST_SILENCE = timedelta(minutes=15)
_SILENT_POINTS = 10
_SLOWEST_PACE = timedelta(hours=1)


class Progress(Reply):
    last_point_at: datetime | None = Field(
        description="Null unless the scan counts and is running."
    )
    expected_end_at: datetime | None = Field(description="At the pace so far; null once stalled.")
    stalled: bool = Field(description="No point for 15 minutes, nor for the time that ten take.")


def progress(started_at: datetime | None, ended_at: datetime, done: int, expected: int) -> Values:
    """The fields of Progress."""
    if started_at is None or not 0 < done < expected:
        return {"last_point_at": None, "expected_end_at": None, "stalled": False}
    # A pause of days in the middle says nothing of the pace, and must not overflow the date.
    pace = min((ended_at - started_at) / (done - 1), _SLOWEST_PACE) if done > 1 else timedelta()
    stalled = datetime.now(UTC) - ended_at > max(_LEAST_SILENCE, _SILENT_POINTS * pace)
    end = ended_at + (expected - done) * pace if pace and not stalled else None
    return {"last_point_at": ended_at, "expected_end_at": end, "stalled": stalled}
