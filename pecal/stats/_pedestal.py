"""mu from the number of triggers without a photoelectron."""

import math

from pecal._models import CONFIDENCE_LEVEL
from pecal.stats._checks import check_level, checked_count
from pecal.stats._distributions import highest_share, lowest_share, tail_probability
from pecal.stats._elementwise import elementwise
from pecal.stats._types import NO_MEAN, Limits, Mean


@elementwise
def pedestal_estimate(triggers: float, pedestal: float) -> Mean:
    """The bias-corrected mean from N0 = `pedestal` empty triggers among N.

        raw = -ln(N0/N),  bias = (e^raw - 1)/(2N),  mu = raw - bias
        sigma^2 = (1 - e^-mu)^2 / (e^-mu (N - N0))

    N0 = 0 has no estimate and gives NaN. N0 = N gives 0, with the sigma of one event, 1/N,
    since the formula would claim no error at all. Source: arXiv:1802.05437, section 3.2.
    """
    pedestal = checked_count("pedestal", pedestal, triggers)
    if pedestal == 0:
        return NO_MEAN
    hits = triggers - pedestal
    if hits == 0:
        return Mean(0.0, 1 / triggers, 0.0, 0.0)
    odds = hits / pedestal
    raw = math.log1p(odds)
    bias = odds / (2 * triggers)
    mu = raw - bias
    return Mean(mu, 2 * math.sinh(mu / 2) / math.sqrt(hits), raw, bias)


@elementwise
def pedestal_limits(triggers: float, pedestal: float, *, level: float = CONFIDENCE_LEVEL) -> Limits:
    """The exact central interval of e^-mu (Clopper and Pearson), carried over to mu.

    At either end the limit is one-sided:

        N0 = 0:  mu > -ln(1 - (1 - level)^(1/N))    (arXiv:1802.05437, section 3.2)
        N0 = N:  mu < -ln(1 - level)/N
    """
    pedestal = checked_count("pedestal", pedestal, triggers)
    check_level(level)
    hits = triggers - pedestal
    tail = tail_probability(level, one_sided=pedestal == 0 or hits == 0)
    # Working with the smaller of the two shares keeps the digits at 10^12 triggers.
    if hits < pedestal:
        return Limits(
            -math.log1p(-lowest_share(hits, triggers, tail)),
            -math.log1p(-highest_share(hits, triggers, tail)),
        )
    return Limits(
        -math.log(highest_share(pedestal, triggers, tail)),
        -math.log(lowest_share(pedestal, triggers, tail)) if pedestal else math.inf,
    )
