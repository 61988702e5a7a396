"""Putting the server together, and starting it."""

from pecal_service._app.demo import BANNER, play_campaign, scratch_server
from pecal_service._app.server import serve
