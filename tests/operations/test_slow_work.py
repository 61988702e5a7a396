"""Analyses that take as long as the test likes, to see who has to wait for them."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from pecal import PedestalCount
from pecal_service._recording import analysis, derivation
from tests.operations.helpers import eventually, histogram, results
from tests.support.api import COUNTS, measurement, ok, post, post_batch

HISTOGRAM = histogram()


class Fits:
    """Requests with the method `fit` wait until the block is left."""

    def __init__(self, monkeypatch):
        self.running, self._release, self._sent = [], Event(), []
        self._threads = ThreadPoolExecutor(64)
        real = analysis.estimate_point
        quick = {"method": "auto", "signal": PedestalCount(**COUNTS)}

        def held(request, *others):
            if request.method == "fit":
                self.running.append(request)
                assert self._release.wait(60)
                request = request.model_copy(update=quick)
            return real(request, *others)

        monkeypatch.setattr(analysis, "estimate_point", held)

    def send(self, work, *arguments, **fields):
        self._sent.append(self._threads.submit(work, *arguments, **fields))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        answered_early = any(sent.done() for sent in self._sent)
        self._release.set()
        self._threads.shutdown()
        assert not answered_early
        for sent in self._sent:
            sent.result()


@pytest.fixture
def fits(monkeypatch):
    return Fits(monkeypatch)


def test_a_slow_fit_and_large_batches_hold_up_no_other_station(api, fits):
    slow = {"signal": HISTOGRAM, "method": "fit"}
    with fits:
        fits.send(post, api, 1, **slow)
        for tube in "abcd":
            fits.send(post_batch, api, [measurement(at, pmt=tube, **slow) for at in range(99)])
        eventually(lambda: len(fits.running) >= 3)
        post(api, 2, signal=HISTOGRAM)
        assert [row["point"] for row in results(api)] == [2]
    assert len(results(api)) == 2 + 4 * 99


def test_more_slow_fits_than_threads_leave_room_for_counts_reads_and_health(api, fits):
    with fits:
        for point in range(1, 51):
            fits.send(post, api, point, signal=HISTOGRAM, method="fit")
        eventually(lambda: len(fits.running) >= 8)
        for _ in range(10):
            post(api)
            ok(api.get("/v1/pmts/EA1"))
            ok(api.get("/healthz"))
    assert len(results(api)) == 51


def test_counts_that_take_long_together_leave_the_write_lock(api, fits, monkeypatch):
    monkeypatch.setattr(derivation, "_LOCKED_SECONDS", -1)
    with fits:
        fits.send(post, api, 1, method="fit")
        eventually(lambda: fits.running)
        post(api)
    assert len(results(api)) == 2
