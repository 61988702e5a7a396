"""What the holder of an API key may do."""

from enum import StrEnum


class Role(StrEnum):
    """Each role may do all that the ones before it may."""

    READER = "reader"
    STATION = "station"
    OPERATOR = "operator"

    def covers(self, needed: "Role") -> bool:
        order = list(Role)
        return order.index(self) >= order.index(needed)
