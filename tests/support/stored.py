"""Reading back what a running server holds."""

from pecal import Result


class Stored:
    def __init__(self, http):
        self._http = http

    def get(self, path):
        return self._http.get(path).raise_for_status().json()

    def _point(self, pmt, scan, point):
        return self.get(f"/v1/pmts/{pmt}/scans/{scan}/points/{point}")

    def ids(self, pmt, scan, point):
        return [measurement["id"] for measurement in self._point(pmt, scan, point)["history"]]

    def result(self, pmt, scan, point):
        return Result(**self._point(pmt, scan, point)["result"])
