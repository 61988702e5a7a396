"""The section `[light]`."""

from typing import Annotated

from pydantic import Field

from pecal._models import InputModel, Positive

_Size = Annotated[Positive, Field(le=0.5)]


class LightModel(InputModel):
    """What is expected of a station's light and its tubes before its own record tells more.

    Sizes are standard deviations, as fractions: 0.01 is 1 %.
    """

    mounting: _Size = Field(0.006, description="How well a tube repeats when it is mounted again.")
    wander: _Size = Field(0.007, description="How far the light wanders about its trend.")
    fade: _Size = Field(0.0075, description="Its trend over the usual time between observations.")
    jump: _Size = Field(0.08, description="A sudden change that nobody recorded.")
    jump_chance: _Size = Field(0.06, description="The chance of one within that usual time.")
    own_share: Annotated[Positive, Field(lt=1)] = Field(
        0.7, description="Mounting, wander and fade of one LED alone, over those of all together."
    )
    tubes: _Size = Field(0.05, description="How the PDE scatters within a delivery.")
    deliveries: _Size = Field(0.04, description="How the mean PDE scatters between deliveries.")
    tolerance: _Size = Field(
        0.03,
        description="A verdict waits if the light may have put the tube on the wrong side of a "
        "limit by more than this share of it.",
    )
