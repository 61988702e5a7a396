"""Where a point's light lies on the curve of precision against mu."""

import math

import numpy as np

from pecal import Result, stats
from pecal.stats._internal import MAX_LAMBDA
from pecal_service._display import number
from pecal_service._web.charts.axes import linear_axis
from pecal_service._web.charts.chart import Chart

_SIZE = (620, 260)
_SAMPLES = 240
_BRIGHTEST_DRAWN = 1e4
_IDEAL_CURVE = "Curves assume cleanly separated peaks; the best light is that for this spectrum."


def precision_chart(result: Result, peak: int) -> Chart:
    """`peak` is the one that was counted; 0 for the pedestal."""
    advice, triggers = result.advice, result.triggers
    lam = min(max(result.noise.lambda_, 0.0), MAX_LAMBDA) if result.noise else 0.0
    brightest = max(2.2 * advice.band[1], 1.2 * (result.mu or 0), 1.0)
    x = linear_axis(0, min(brightest, _BRIGHTEST_DRAWN), "μ (p.e.)", steps=8, widen=False)
    mu = np.linspace(0, x.high, _SAMPLES)[1:]

    def percent(lit: object) -> list[float]:
        whole = np.hypot(np.asarray(lit), (result.sigma_dark or 0.0) / mu)
        return [100 * min(float(error), 1e6) for error in whole]

    counting = percent(
        stats.relative_error(mu, triggers, lam=lam, dark_triggers=math.inf, peak=peak)
    )
    every_peak = percent(np.sqrt((mu + lam) / triggers) / mu)
    here = None if result.mu is None or result.rel_sigma is None else 100 * result.rel_sigma
    y = linear_axis(0, max(3 * min(counting), 1.2 * (here or 0)), "Statistical error of μ (%)")

    chart = Chart("Precision against light", x, y, _SIZE)
    chart.box(advice.band, (y.low, y.high), "band", "best light")
    counted = f"counting peak {peak}" if peak else "counting the pedestal"
    chart.line(zip(mu, counting, strict=True), "data", counted)
    if result.method in ("all_peaks", "fit"):
        chart.line(zip(mu, every_peak, strict=True), "model", "counting every peak")
    chart.upright(advice.mu_opt, "guide", f"optimum, μ {number(advice.mu_opt, 3)}")
    if result.mu is not None and here is not None:
        tip = f"μ {number(result.mu)}, statistical error {number(here, 3)} %"
        chart.dot((result.mu, here), "here", "this point", radius=5.5, tip=tip)
        if result.response:
            chart.note = _IDEAL_CURVE
    elif result.candidates:
        for candidate in result.candidates:
            if candidate.sigma and candidate.mu > 0:
                at = (candidate.mu, 100 * candidate.sigma / candidate.mu)
                chart.dot(at, "hollow", "either solution", radius=5, tip=f"μ {number(at[0])}")
    else:
        chart.note = "This measurement has no positive μ to place on the curve."
    return chart
