"""The rates and tolerances from which the analysis's thresholds follow."""

from scipy import special

from pecal._models import CONFIDENCE_LEVEL

# How often a test may accuse a sound run. A scan has hundreds of points, and each has many tests.
FALSE_ALARM = 3e-5
# How often chance may pass for a feature, such as a peak or light, that accuses nothing.
_FALSE_FEATURE = 5e-4
# How often a sound run may cost the time of a further fit.
_FALSE_HINT = 0.02

# The same in standard deviations, and as the deviance of a fault with two parameters.
ALARM, EVIDENT, HINT = (
    -float(special.ndtri(rate)) for rate in (FALSE_ALARM, _FALSE_FEATURE, _FALSE_HINT)
)
ALARM_DEVIANCE = float(special.chdtri(2, FALSE_ALARM))
INTERVAL_SIGMAS = float(special.ndtri((1 + CONFIDENCE_LEVEL) / 2))

# Shares of mu. What may have moved it by less than the first is not worth a word. What is known
# to be wrong with a run is in doubt from the second, and a mere uncertainty from the third.
NEGLIGIBLE, NOTABLE, LARGE = 0.005, 0.02, 0.15
