"""`pecal flush`: deliver what a client left in its spool."""

import json
import logging
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pecal import InputError
from pecal_service._cli._exit import ExitCode
from pecal_service._cli._terminal import AsJson, say

if TYPE_CHECKING:
    from pecal.client import Client


def flush(
    url: Annotated[
        str | None,
        typer.Option(envvar="PECAL_URL", help="Default: the one server that the spool waits for."),
    ] = None,
    key: Annotated[
        str | None, typer.Option(help="API key. PECAL_KEY keeps it out of the shell's history.")
    ] = None,
    spool: Annotated[
        Path | None, typer.Option(envvar="PECAL_SPOOL", help="The spool's folder.")
    ] = None,
    wait: Annotated[float, typer.Option(min=0, help="Keep trying for this many seconds.")] = 0,
    list_only: Annotated[
        bool, typer.Option("--list", help="Show what is queued and set aside; send nothing.")
    ] = False,
    requeue: Annotated[
        bool, typer.Option("--requeue", help="First queue again what was set aside.")
    ] = False,
    adopt: Annotated[
        str | None,
        typer.Option(metavar="URL", help="First take over the queue of a mistyped or former URL."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Deliver the measurements that wait in the spool."""
    from pecal.client import Client
    from pecal.client._internal import Spool, server_url, servers_with_entries, spool_root

    if list_only and (requeue or adopt):
        raise InputError("--list changes nothing, so it cannot go with --requeue or --adopt")
    if adopt and not url:
        raise InputError("--adopt needs --url: the server that the measurements should go to")
    root = spool_root(spool)
    if spool and not root.is_dir():
        raise InputError(f"there is no spool at {root}")
    waiting = list(servers_with_entries(root, "queue", "refused"))
    servers = [server_url(url)] if url else waiting
    if len(servers) > 1 and not list_only:
        raise InputError(f"the spool has entries for {' and '.join(servers)}; choose with --url")

    # The report below says all that the client would log.
    logging.getLogger("pecal.client").setLevel(logging.ERROR)
    reports = []
    for server in servers:
        report: dict[str, Any] = {"url": server, "delivered": 0, "problem": None, "warnings": []}
        if not list_only:
            report |= _deliver(Client(server, key=key, spool=root), wait, requeue, adopt)
        kept = Spool(root, server)
        report["queued"] = len(kept.queued())
        report["set_aside"] = [asdict(refusal) for refusal in kept.refusals()]
        reports.append(report)
    others = {
        server: count
        for server, count in servers_with_entries(root, "queue").items()
        if server not in servers
    }

    if as_json:
        document = {"spool": root, "servers": reports, "queued_for_others": others}
        print(json.dumps(document, indent=2, default=str))
    else:
        _show(root, reports, others)
    if any(report["queued"] for report in reports) and not list_only:
        raise typer.Exit(ExitCode.NOT_DELIVERED)
    if any(report["set_aside"] for report in reports) and not list_only:
        raise typer.Exit(ExitCode.BAD_INPUT)


def _deliver(client: "Client", wait: float, requeue: bool, adopt: str | None) -> dict[str, Any]:
    try:
        if adopt and not client.adopt(adopt):
            raise InputError("--adopt: nothing is queued for that URL; --list shows the servers")
        if requeue:
            client.requeue()
        report = client.flush(wait=wait)
    finally:
        client.close(flush=False)
    return {"delivered": report.delivered, "problem": report.problem, "warnings": report.warnings}


def _show(root: Path, reports: list[dict[str, Any]], others: dict[str, int]) -> None:
    if not reports:
        say(f"Nothing waits in {root}.")
    for report in reports:
        say(
            f"{report['url']}: {report['delivered']} delivered, {report['queued']} queued, "
            f"{len(report['set_aside'])} set aside"
        )
        if report["problem"]:
            say(f"  {report['problem']}")
        for warning in report["warnings"]:
            say(f"  warning: {warning}")
        for refusal in report["set_aside"]:
            where = ", ".join(
                f"{name} {refusal[name]}"
                for name in ("pmt", "scan", "point")
                if refusal[name] is not None
            )
            say(f"  {where or 'unreadable'}: {refusal['reason']}")
            say(f"    {refusal['path']}")
        if report["set_aside"]:
            say("  Mend a file and run `pecal flush --requeue`, or delete it.")
    for server, count in others.items():
        say(f"{count} more queued for {server}. If that URL was a mistake, use --adopt.")
