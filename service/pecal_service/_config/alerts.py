"""The section `[alerts]`."""

from pecal._models import InputModel


class Alerts(InputModel):
    """Who is told of incidents."""
