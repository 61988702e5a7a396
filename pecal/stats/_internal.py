"""What other packages use beyond the public names."""

from pecal.stats._all_peaks import poisson_p_value
from pecal.stats._distributions import log_poisson, lowest_share
from pecal.stats._noise import exactly
from pecal.stats._peak import largest_share, near_turning_point
from pecal.stats._planning import MAX_LAMBDA, Band, censored_optimum, peak_target, scaled_band
from pecal.stats._search import root_between
from pecal.stats._types import NO_MEAN, Branch
