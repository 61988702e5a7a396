"""A campaign, and its last configuration, which serves commands run without --config."""

import threading
from dataclasses import dataclass, field

from sqlalchemy import select, update

from pecal_service._config import Config
from pecal_service._storage import Database
from pecal_service._storage.tables import campaign


@dataclass(frozen=True)
class Campaign:
    database: Database
    config: Config
    # Wakes this process's joint worker before its next look at the queue.
    joint_wanted: threading.Event = field(default_factory=threading.Event, compare=False)


def last_config(database: Database) -> Config | None:
    with database.connect() as connection:
        stored = connection.scalar(select(campaign.c.config))
    return None if stored is None else Config.model_validate_json(stored)


def remember_config(database: Database, config: Config) -> None:
    with database.write() as transaction:
        document = config.model_dump_json(exclude_unset=True)
        transaction.connection.execute(update(campaign).values(config=document))
