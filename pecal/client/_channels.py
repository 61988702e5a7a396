"""Many tubes that are flashed together, each on a channel of its own."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from pecal._analysis import shared_advice
from pecal._models import Advice, InputError, Led, LedLimits, serial_key
from pecal.client._client import Client
from pecal.client._delivery._replies import Submission

ChannelName = int | str
_HIGHEST_NUMBER = 99_999


@dataclass(frozen=True)
class ChannelsReport:
    """What `submit_channels` sent."""

    submissions: dict[ChannelName, Submission]
    """By channel, in the map's order."""
    advice: Advice | None
    """For the LED that they share; None if no channel has a result."""


def light_channels(channels: Collection[ChannelName]) -> dict[ChannelName, int]:
    """Each channel has its own light, whose `led.channel` is the number in the channel's name."""
    digits = {channel: "".join(re.findall(r"\d", str(channel))) for channel in channels}
    numbers = {name: int(text) for name, text in digits.items() if 0 < len(text) < 10}
    uses = Counter(numbers.values())
    for channel in channels:
        if uses[number := numbers.get(channel, -1)] != 1 or number > _HIGHEST_NUMBER:
            raise InputError(
                f"channel {channel!r} has no number of its own up to {_HIGHEST_NUMBER}, by which "
                "its light is known. Give each channel one: as `lights`, or in a column `led`"
            )
    return numbers


def check_serials(serials: Mapping[ChannelName, str]) -> None:
    """One tube on two channels is a mistake in the map, and the second would replace the first."""
    seen: dict[str, ChannelName] = {}
    for channel, pmt in serials.items():
        if (first := seen.setdefault(serial_key(str(pmt)), channel)) != channel:
            raise InputError(f"the map puts {pmt} on both channel {first!r} and {channel!r}")


def submit_channels(
    client: Client,
    serials: Mapping[ChannelName, str],
    scan: str,
    runs: Any,
    *,
    darks: Any = None,
    setting: float | None = None,
    limits: LedLimits | None = None,
    lights: Mapping[ChannelName, int] | None = None,
    point: int = 0,
    expected_points: int = 1,
    **fields: Any,
) -> ChannelsReport:
    """Send a run for each tube of a bench. A channel that is refused spoils no other.

    Args:
        client: Sends the runs.
        serials: The tube on each channel. Other channels are left out.
        scan: The scan's name, for all tubes.
        runs: By channel, anything that `Client.submit` takes as `signal`. An array of events by
            channels holds a charge for each.
        darks: The same, with the light off.
        setting: The set point of the LED.
        limits: The bounds of the set point that is advised.
        lights: The `led.channel` under which each channel's light is calibrated. Default: the
            number in the channel's name.
        point: The point of each tube's scan.
        expected_points: The points of a whole scan.
        **fields: Further arguments of `Client.submit`, for all channels.

    Raises:
        InputError: The map names a tube twice, or a channel without a run. Nothing is sent then.
    """
    check_serials(serials)
    lights = lights or light_channels(serials)
    lit = _by_channel("runs", runs, serials)
    dark = {} if darks is None else _by_channel("darks", darks, serials)
    submissions = {
        channel: client.submit(
            pmt,
            scan,
            point,
            lit[channel],
            dark=dark.get(channel),
            led=Led(channel=lights[channel], setting=setting),
            expected_points=expected_points,
            **fields,
        )
        for channel, pmt in serials.items()
    }
    results = [each._result for each in submissions.values() if each._result]
    advice = shared_advice(results, setting=setting, limits=limits) if results else None
    return ChannelsReport(submissions, advice)


def _by_channel(name: str, runs: Any, wanted: Collection[ChannelName]) -> dict[ChannelName, Any]:
    if not isinstance(runs, Mapping):
        runs = dict(enumerate(runs.T if getattr(runs, "ndim", 1) == 2 else runs))
    if missing := [channel for channel in wanted if channel not in runs]:
        raise InputError(f"{name} has no channel {missing[0]!r}, which the map names")
    return {channel: runs[channel] for channel in wanted}
