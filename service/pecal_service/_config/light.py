"""The section `[light]`."""

from pecal._models import InputModel


class LightModel(InputModel):
    """What is expected of a station's light before its own record tells more."""
