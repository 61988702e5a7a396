"""`pecal estimate FILE --channel all`: every channel of a file, with no server."""

import json
import multiprocessing
import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from pecal import InputError, Result, shared_advice
from pecal._analysis import estimate_point
from pecal._models import EstimateRequest, validated
from pecal.files import Reading
from pecal_service._cli._exit import ExitCode
from pecal_service._cli._result_text import has_estimate, mu_text, say_shared_advice
from pecal_service._cli._terminal import row_progress, say, say_table, warn
from pecal_service._cli.inputs.file_options import FileOptions, given

# Starting a process costs as much as analysing some tens of channels.
_CHANNELS_A_PROCESS = 32

Outcomes = dict[int | str, Result | InputError]


def estimate_channels(
    file: str, options: FileOptions, *, setting: float | None, plot: Path | None, as_json: bool
) -> ExitCode:
    runs = options.read_channels(file)
    outcomes: Outcomes = dict(zip(runs, _analysed(list(runs.values()), options), strict=True))
    results = [each for each in outcomes.values() if isinstance(each, Result)]
    for channel, outcome in outcomes.items():
        if isinstance(outcome, InputError):
            warn(f"channel {channel} is left out: {outcome}")
    if not results:
        raise InputError(f"no channel of {file} can be read")
    advice = shared_advice(results, setting=setting)
    if as_json:
        channels = [_as_json(*each) for each in outcomes.items()]
        print(
            json.dumps({"channels": channels, "advice": advice.model_dump(mode="json")}, indent=2)
        )
    else:
        _say_outcomes(outcomes)
        say_shared_advice(advice)
    if plot is not None:
        from pecal_service._cli.offline import _plot

        drawn = {
            channel: (run, result)
            for (channel, run), result in zip(runs.items(), outcomes.values(), strict=True)
            if isinstance(run, Reading) and isinstance(result, Result)
        }
        _plot.draw_sheet(plot, Path(file).name, drawn)
    if len(results) < len(outcomes):
        return ExitCode.BAD_INPUT
    return ExitCode.OK if all(map(has_estimate, results)) else ExitCode.NO_ESTIMATE


def _analysed(
    runs: list[Reading | InputError], options: FileOptions
) -> Iterator[Result | InputError]:
    processes = min(os.cpu_count() or 1, len(runs) // _CHANNELS_A_PROCESS)
    work = partial(_outcome, options)
    with (
        row_progress("Analysing") as advance,
        ProcessPoolExecutor(max(processes, 1), multiprocessing.get_context("spawn")) as pool,
    ):
        outcomes = pool.map(work, runs, chunksize=4) if processes > 1 else map(work, runs)
        for done, outcome in enumerate(outcomes, 1):
            advance(done, len(runs))
            yield outcome


def _outcome(options: FileOptions, run: Reading | InputError) -> Result | InputError:
    if isinstance(run, InputError):
        return run
    try:
        return estimate_point(validated(EstimateRequest, options.fields(run)), None)
    except InputError as error:
        return error


def _as_json(channel: int | str, outcome: Result | InputError) -> dict[str, object]:
    result = outcome.model_dump(mode="json") if isinstance(outcome, Result) else None
    return {"channel": channel, "result": result} | given(problem=None if result else str(outcome))


def _say_outcomes(outcomes: Outcomes) -> None:
    rows, flagged = [["channel", "quality", "mu", "peak", "gain"]], defaultdict(list)
    for channel, result in outcomes.items():
        if isinstance(result, InputError):
            rows.append([str(channel), "unreadable", "", "", ""])
            continue
        response = result.response
        sizes = (response.spe_peak, response.gain) if response else (None, None)
        shown = [f"{size:.4g}" if size else "" for size in sizes]
        rows.append([str(channel), result.quality, mu_text(result), *shown])
        for flag in result.flags:
            flagged[flag.severity, flag.code].append((channel, flag.message))
    say_table(rows)
    say("")
    say(", ".join(f"{count} {name}" for name, count in Counter(row[1] for row in rows[1:]).items()))
    for (severity, _), found in sorted(flagged.items()):
        (first, message), others = found[0], [str(channel) for channel, _ in found[1:]]
        alike = f" Likewise: {', '.join(others)}" if others else ""
        say(f"{severity}, channel {first}: {message}{alike}")
