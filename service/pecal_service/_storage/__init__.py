"""Tables, transactions, migrations and copies of the database."""

from sqlalchemy import URL

from pecal_service._storage.backup import back_up
from pecal_service._storage.database import Database, Transaction, latest_revision
from pecal_service._storage.engines import parse_url, sqlite_file
from pecal_service._storage.move import move_campaign
from pecal_service._storage.statements import Prepared, Values, upsert
