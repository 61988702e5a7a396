"""`pecal upload FILE --channel-map MAP`: each channel of one file, as a run of its own tube."""

import json
from collections import Counter
from pathlib import Path

from pecal import InputError, shared_advice
from pecal_service._cli._exit import ExitCode
from pecal_service._cli._result_text import mu_text, say_shared_advice
from pecal_service._cli._terminal import row_progress, say, say_table
from pecal_service._cli.inputs.scan_folder import PointFile
from pecal_service._cli.inputs.tables import MappedChannel
from pecal_service._cli.remote._sending import Outcome, Uploader, conclude


def send_channels(
    uploader: Uploader, file: str, point: int, mapped: dict[str, MappedChannel], *, as_json: bool
) -> ExitCode:
    """A channel that cannot be read does not hold up the others."""
    options = uploader.options
    runs = options.read_channels(file, mapped)
    by_name = {
        name: run for channel, run in runs.items() for name in options.names_of(file, channel)
    }
    outcomes = []
    with row_progress("Uploading") as advance:
        for channel, (pmt, led) in mapped.items():
            place = PointFile(Path(file), point, light=led, pmt=pmt)
            run = by_name.get(channel, InputError(f"the file has no channel {channel}"))
            try:
                if isinstance(run, InputError):
                    raise run
                outcomes.append(uploader.submit(place, run))
            except InputError as error:
                outcomes.append(Outcome(place, "unreadable", str(error)))
            advance(len(outcomes), len(mapped))
    outcomes = uploader.settled(outcomes)
    results = [each.result for each in outcomes if each.result]
    advice = shared_advice(results, setting=uploader.setting) if results else None
    if as_json:
        channels = [
            {"channel": int(name) if name.isdecimal() else name, "pmt": each.file.pmt}
            | each.as_json()
            for name, each in zip(mapped, outcomes, strict=True)
        ]
        shared = advice and advice.model_dump(mode="json")
        print(json.dumps({"channels": channels, "advice": shared}, indent=2))
        return conclude(outcomes)
    rows = [
        [name, each.file.pmt or "", each.status]
        + ([each.result.quality, mu_text(each.result)] if each.result else ["", ""])
        for name, each in zip(mapped, outcomes, strict=True)
    ]
    say_table([["channel", "pmt", "status", "quality", "mu"], *rows])
    say(", ".join(f"{count} {name}" for name, count in Counter(row[2] for row in rows).items()))
    if advice:
        say_shared_advice(advice)
    return conclude(outcomes)
