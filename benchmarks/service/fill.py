"""A four-year campaign in minutes: a fortnight stored by the service, then copied in SQL."""

from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Column, ColumnElement, MetaData, Table, func, insert, select

from benchmarks.service.rig import Rig, simulated_scan
from pecal_service._storage.database import Database
from pecal_service._storage.tables import BLOCK_DAYS, UtcTime, metadata

TUBES = 200
START = datetime(2022, 1, 1, tzinfo=UTC)
DAYS = 14
_COUNTED = {"id", "revision", "scan_id", "pmt_id", "result_id", "measurement_id", "dark_run_id"}
_UIDS = {"uid", "pool", "measurement"}
_NOT_COPIED = {"campaign", "api_keys", "sign_ins", "led_calibrations", "stations"}
_SUM_BLOCKS = f"""
    INSERT INTO led_days SELECT {BLOCK_DAYS}, day / {BLOCK_DAYS} * {BLOCK_DAYS}, station, channel,
        sum(points), sum(mu_sum), sum(mu_squares), sum(settings), sum(setting_sum)
    FROM led_days GROUP BY 2, 3, 4
"""


def serial_of(tube: int) -> str:
    copy, number = divmod(tube, TUBES)
    return f"EA{copy:04d}{number:03d}"


def store_fortnight(rig: Rig) -> str:
    """200 tubes from 16 stations, through the API."""
    url = rig.new_database()
    with rig.pecal(url) as pecal:
        for tube in range(TUBES):
            dark, points = simulated_scan(serial_of(tube), tube)
            began = START + timedelta(DAYS * tube / TUBES)
            for point in points:
                point["taken_at"] = (began + timedelta(seconds=20 * point["point"])).isoformat()
            pecal.put_dark(serial_of(tube), dark)
            pecal.post_batch(points)
    return url


def _moved(column: Column[Any], copy: int, ids: int, *, sqlite: bool) -> ColumnElement[Any]:
    if column.name in _COUNTED:
        return column + copy * ids
    if column.name in _UIDS:
        return func.substr(column, 1, 27).concat(f"-{copy:04d}")
    if column.name in ("serial", "serial_key"):
        return func.replace(column, "EA0000", f"EA{copy:04d}")
    if column.name in ("day", "measured_day"):
        return column + copy * DAYS
    if isinstance(column.type, UtcTime):
        if sqlite:
            return func.datetime(column, f"+{copy * DAYS} days").concat(func.substr(column, 20))
        return column + func.make_interval(0, 0, 0, copy * DAYS)
    return column


def multiply(url: str, tubes: int) -> None:
    """Repeat the fortnight under new serials, ids and dates."""
    copied = [table for table in metadata.sorted_tables if table.name not in _NOT_COPIED]
    with Database(url) as database, database.connect() as connection:
        sqlite, run = database.file is not None, connection.exec_driver_sql
        ids = run("SELECT counter FROM campaign").scalar_one()
        for setting in (
            ("PRAGMA foreign_keys = OFF", "PRAGMA synchronous = OFF", "PRAGMA cache_size = -600000")
            if sqlite
            else ("SET session_replication_role = replica", "SET synchronous_commit = off")
        ):
            run(setting)
        run(f"DELETE FROM led_days WHERE span = {BLOCK_DAYS}")
        for table in copied:
            name = f"first_{table.name}"
            run(f"CREATE TEMPORARY TABLE {name} AS SELECT * FROM {table.name}")
            first = Table(name, MetaData(), *(Column(c.name, c.type) for c in table.columns))
            run("BEGIN")
            for copy in range(1, tubes // TUBES):
                columns = [_moved(column, copy, ids, sqlite=sqlite) for column in first.columns]
                connection.execute(insert(table).from_select(table.c.keys(), select(*columns)))
            connection.commit()
        run(_SUM_BLOCKS)
        run(f"UPDATE campaign SET counter = {ids * (tubes // TUBES)}")
        # What four years of running would have done by themselves.
        for chore in ("PRAGMA wal_checkpoint(TRUNCATE)",) if sqlite else ("ANALYZE", "CHECKPOINT"):
            run(chore)
