"""What is known of photodetectors in general, before their spectrum is seen.

It decides only what the spectrum leaves open, and how much it decided enters the systematic error.
Charges are in pedestal widths, and "stretch" and the means and widths of pulses are logarithms.
"""

import math

from pecal._analysis.charge._solver import Parameter

MU = {"mu": Parameter(1.0, 100.0, -1.0, 30.0)}
# Below 0, empty triggers were dropped.
MISSED = {"missed": Parameter(0.0, 3.0, -10.0, 0.99)}
BASELINE_STEP = {"stepped": Parameter(0.3, 1.0, 0.0, 0.9), "step": Parameter(4.0, 10.0, 1.0, 30.0)}

NOISE_OF_DARK_RUN = {
    "shift": Parameter(0.0, 0.03, -3.0, 3.0, freedom=2),
    "stretch": Parameter(0.0, 0.015, -0.7, 0.7, freedom=2),
}
UNKNOWN_NOISE = {
    "shift": Parameter(0.0, 1.0, -3.0, 3.0),
    "stretch": Parameter(0.0, 0.5, -1.3, 1.0),
    "wide": Parameter(0.0, 0.1, 0.0, 0.6),
    "skew": Parameter(0.0, 0.07, -0.7, 0.7, freedom=2),
    "kurtosis": Parameter(0.0, 0.3, -1.0, 1.5),
}

PEAK = {
    "mean": Parameter(0.0, 0.3, -1.0, 1.0),
    "width": Parameter(math.log(0.3), 0.7, math.log(0.015), 0.0),
    "symmetry": Parameter(0.35, 0.4, -0.6, 0.95),
}
SMALL = {
    "tiny": Parameter(0.0, 0.015, 0.0, 0.5),
    "growing": Parameter(0.057, 0.05, 0.0, 0.6, freedom=2),
    "level": Parameter(0.0, 0.065, 0.0, 0.6),
    "fading": Parameter(0.0, 0.03, 0.0, 0.5, freedom=2),
    "bump": Parameter(0.0, 0.03, 0.0, 0.5, freedom=2),
}
_TRAILED = {"trailed": Parameter(0.0, 0.1, 0.0, 0.9)}

WINDOW = _TRAILED | {
    "main": Parameter(0.8, 0.3, 0.0, 3.0),
    "broad": Parameter(0.0, 0.2, 0.0, 2.0),
}
MCP = {
    "tail": Parameter(0.1, 0.3, 0.0, 0.9),
    "tail_mean": Parameter(0.6, 0.5, -0.2, 2.5),
    "tail_width": Parameter(-0.6, 0.4, -1.6, 0.0),
}
DYNODE = {name: each._replace(spread=0.0) for name, each in MCP.items()} | {
    "tail": Parameter(0.0, 0.0)
}
# A cell fires fully or not at all. Only a pulse that the gate cuts is small.
SMALL_IN_SILICON = {
    "tiny": Parameter(0.0, 0.003, 0.0, 0.5),
    "growing": Parameter(0.0, 0.01, 0.0, 0.6, freedom=2),
    "level": Parameter(0.0, 0.01, 0.0, 0.6, freedom=2),
    "fading": Parameter(0.0, 0.0),
    "bump": Parameter(0.0, 0.0),
}
_CROSS_TALK = {
    "cross_talk": Parameter(0.1, 0.3, 0.0, 0.6),
    "chain": Parameter(0.0, 0.2, -0.5, 1.5, freedom=2),
}
SIPM = _TRAILED | _CROSS_TALK | SMALL_IN_SILICON
