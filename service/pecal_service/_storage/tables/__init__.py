"""The schema, as queries see it. The migrations create it; a test holds the two together."""

from pecal_service._storage.tables._columns import UtcTime, metadata
from pecal_service._storage.tables.incidents import *
from pecal_service._storage.tables.light import *
from pecal_service._storage.tables.record import *
from pecal_service._storage.tables.service import *
