"""Tables, transactions, migrations and copies of the database."""

from sqlalchemy import URL

from pecal_service._storage.backup import back_up, new_file
from pecal_service._storage.database import Database, Transaction, latest_revision
from pecal_service._storage.engines import parse_url, sqlite_file
from pecal_service._storage.filling import Progress, Tally, fill, stream_rows
from pecal_service._storage.move import move_campaign
from pecal_service._storage.schema import Outdated, current_revision, revisions, tables_at
from pecal_service._storage.sessions import allow_long_work
from pecal_service._storage.statements import Prepared, Values, upsert
