"""One photoelectron's charge in each run: its own, or its mean charge over the others' mu."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pecal._analysis.voltage import _constant_light, _flags
from pecal._analysis.voltage._least_squares import fitted, nested
from pecal._analysis.voltage._series import UNRESOLVED, Figure, SeriesRun
from pecal._models import Flag, Floats, GainLaw, GainOf

# Below this many pedestal widths, a photoelectron is too small for its run's doubts to mean much.
_RESOLVED_WIDTHS = 5.0


class Sizes(NamedTuple):
    """Logarithms of the photoelectron's charge in the runs at `places`, with their covariances."""

    places: list[int]
    volts: Floats
    logs: Floats
    own: Floats
    shared: Floats

    def among(self, places: Collection[int]) -> "Sizes":
        rows = [row for row, place in enumerate(self.places) if place in places]
        block = np.ix_(rows, rows)
        kept = [self.places[row] for row in rows]
        return Sizes(kept, self.volts[rows], self.logs[rows], self.own[block], self.shared[block])


@dataclass
class Evidence:
    """What the runs measure, by their places in the series."""

    runs: Sequence[SeriesRun]
    sizes: dict[int, Figure] = field(default_factory=dict)
    # Mean charges of runs at a constant light.
    charges: dict[int, Figure] = field(default_factory=dict)
    # Why a run that might have served does not.
    reasons: dict[int, str] = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)

    def combined(self) -> Sizes:
        """The unknowns are each run's log size, and for each light log(mean charge / size)."""
        places = sorted(self.sizes.keys() | self.charges.keys())
        volts = np.array([self.runs[place].volts for place in places])
        if not places:
            return Sizes([], volts, volts, np.eye(0), np.eye(0))
        lights = list(dict.fromkeys(self.runs[place].light for place in self.charges))
        design = np.zeros((len(self.sizes) + len(self.charges), len(places) + len(lights)))
        for row, place in enumerate([*self.sizes, *self.charges]):
            design[row, places.index(place)] = 1
            if row >= len(self.sizes):
                design[row, len(places) + lights.index(self.runs[place].light)] = 1
        values, chance, syst = np.array([*self.sizes.values(), *self.charges.values()]).T
        is_charge = np.arange(len(values)) >= len(self.sizes)
        own = np.diag(chance**2 + is_charge * _constant_light.LIGHT_WANDER**2)
        fit = fitted(design, np.log(values), own, nested(syst) * (is_charge == is_charge[:, None]))
        count = len(places)
        return Sizes(
            places, volts, fit.values[:count], fit.own[:count, :count], fit.shared[:count, :count]
        )


def evidence_of(
    runs: Sequence[SeriesRun], of: GainOf, law: GainLaw, distrusted: Collection[int] = ()
) -> Evidence:
    """The `distrusted` runs' own sizes are not used."""
    evidence = Evidence(runs)
    by_light: defaultdict[Hashable, list[int]] = defaultdict(list)
    for place, run in enumerate(runs):
        if run.is_comparable:
            by_light[run.light].append(place)
            if place not in distrusted and (size := run.size(of, law)):
                evidence.sizes[place] = size
    # A SiPM's mu rises with its voltage.
    if law == "power":
        if not evidence.sizes:
            _make_do_with_best(evidence, of)
        for places in by_light.values():
            _add_mean_charges(evidence, places)
    return evidence


def _make_do_with_best(evidence: Evidence, of: GainOf) -> None:
    """Where no run is good, one whose pedestal is nearly resolved sets the scale, in doubt."""
    nearly = [
        (run.volts, place, run.mean_size)
        for place, run in enumerate(evidence.runs)
        if run.is_comparable and run.doubts == {UNRESOLVED} and run.mean_size
    ]
    if nearly and of == "mean":
        _, place, size = max(nearly)
        evidence.sizes[place] = size
        evidence.flags.append(_flags.NONE_RESOLVED)


def _add_mean_charges(evidence: Evidence, places: Sequence[int]) -> None:
    """Of the runs at one setting of the light."""
    runs = evidence.runs
    references = {
        place: runs[place]
        for place in places
        if place in evidence.sizes and runs[place].mean_size and runs[place].doubts <= {UNRESOLVED}
    }
    if not references:
        return
    known = list(references.values())
    if not _constant_light.is_constant(known):
        evidence.flags.append(_flags.light_varied([run.mu.value for run in known if run.mu]))
        lacking = [place for place in places if UNRESOLVED in runs[place].doubts]
        evidence.reasons |= dict.fromkeys(lacking, _flags.NEEDS_CONSTANT_LIGHT)
        return
    resolved = {place: _constant_light.resolved_charge(run) for place, run in references.items()}
    pulses = np.median([resolved[place].value / evidence.sizes[place].value for place in resolved])
    blurred_below = _RESOLVED_WIDTHS * _constant_light.noise_width(known) * pulses
    evidence.charges |= resolved
    for place in (place for place in places if place not in references):
        run = runs[place]
        charge = _constant_light.unresolved_charge(run, known)
        if UNRESOLVED not in run.doubts and (charge.value if charge else math.inf) > blurred_below:
            continue
        evidence.sizes.pop(place, None)
        if charge is None:
            evidence.reasons[place] = _flags.NO_MEAN_CHARGE
        elif ratio := _constant_light.light_ratio(run, charge, known):
            evidence.reasons[place] = _flags.other_light(ratio)
            evidence.flags.append(_flags.light_differs(run.request.high_voltage_v))
        else:
            evidence.charges[place] = charge
