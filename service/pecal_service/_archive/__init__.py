"""The record in an open format, as docs/how-to/export.md describes it: export and import."""

from pecal_service._archive.exporting import export_campaign
from pecal_service._archive.importing import import_campaign
from pecal_service._archive.layout import Manifest
from pecal_service._archive.reading import open_export
