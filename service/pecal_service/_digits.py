"""How many digits a figure deserves."""

import math

MOST_DECIMALS = 9


def error_decimals(sigma: float) -> int:
    """The decimals that show two digits of this error."""
    return max(1 - math.floor(math.log10(sigma)), 0)
