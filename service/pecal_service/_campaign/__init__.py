"""What can be done with a campaign: one module per use."""

from dataclasses import dataclass

from pecal_service._config import Config
from pecal_service._storage.database import Database


@dataclass(frozen=True)
class Campaign:
    database: Database
    config: Config
