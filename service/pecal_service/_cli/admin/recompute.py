"""`pecal recompute`."""

from typing import Annotated

import typer

from pecal_service._cli.admin.options import ConfigFile, DatabaseUrl, open_database


def recompute(
    pmt: Annotated[str | None, typer.Option(help="Only this tube.")] = None,
    verdicts_only: Annotated[
        bool, typer.Option("--verdicts-only", help="Only judge again, after a change of limits.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes for scans of spectra. Default: all cores.")
    ] = None,
    database: DatabaseUrl = None,
    config: ConfigFile = None,
) -> None:
    """Derive results and verdicts again from the stored measurements. Earlier ones are kept.

    The service may keep running. Without --config, its last configuration is used.
    """
    from rich.console import Console
    from rich.progress import track

    from pecal_service import _campaign, _recording
    from pecal_service._campaign import Campaign
    from pecal_service._config import load_config

    with open_database(database) as opened:
        remembered = None if config else _campaign.last_config(opened)
        campaign = Campaign(opened, remembered or load_config(config))
        scans = _recording.all_scans(campaign, pmt)
        console = Console(stderr=True)
        done = _recording.recompute_all(
            campaign, scans, verdict_only=verdicts_only, workers=workers
        )
        shown = track(done, "Scans", len(scans), console=console, disable=not console.is_terminal)
        changes = list(shown)
        _recording.finish_recomputing(campaign, pmt)
    changed = sum(change.results for change in changes)
    print(f"Scans recomputed: {len(scans)}. Results that changed: {changed}.")
    if joint := sum(change.joint for change in changes):
        print(f"Joint results that changed: {joint}.")
