"""spefit in a process of its own, since it needs Python 3.13. This script is that process."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

REQUIREMENT = "spefit==3.1.0"
ENVIRONMENT = Path(__file__).resolve().parents[1] / ".venv-spefit"


def _output(*command: str) -> str:
    if not shutil.which(command[0]):
        return ""
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return "" if done.returncode else done.stdout.strip()


def _find_python() -> str | None:
    found = _output("python3.13", "-c", "import sys; print(sys.executable)")
    if prefix := "" if found else _output("pyenv", "prefix", "3.13"):
        found = str(Path(prefix) / "bin" / "python")
    return found or _output("uv", "python", "find", "3.13") or None


def install(python: str | None) -> Path:
    """The Python of spefit's environment, which is made on first use."""
    own = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if own.exists() and _output(str(own), "-c", "import spefit; print('yes')"):
        return own
    python = python or _find_python()
    if python is None:
        sys.exit("spefit needs Python 3.13. Name one with --python, or pass --no-spefit.")
    print(f"Installing {REQUIREMENT} into {ENVIRONMENT.name}", file=sys.stderr)
    subprocess.run([python, "-m", "venv", "--clear", ENVIRONMENT], check=True)
    subprocess.run([own, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True)
    return own


class Spefit:
    def __init__(self, python: Path) -> None:
        self._process = subprocess.Popen(
            [python, "-I", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def fit(self, histogram: dict, **start: float) -> tuple[float, float, float]:
        """The Poisson mean, its error, and the processor seconds of the fit alone."""
        print(json.dumps(histogram | start), file=self._process.stdin, flush=True)
        return tuple(json.loads(self._process.stdout.readline()))

    def close(self) -> None:
        self._process.communicate()


def _serve() -> None:
    import numpy as np
    from spefit.cost import BinnedNLL
    from spefit.dataset import Dataset
    from spefit.fitter import minimize_with_iminuit
    from spefit.pdf import PDFParameter, PMTSingleGaussian, SiPMModifiedPoisson

    def fit(job: dict) -> tuple[float, float]:
        edges = np.linspace(job["low"], job["high"], len(job["counts"]) + 1)
        data = Dataset.from_prebinned((edges[1:] + edges[:-1]) / 2, np.array(job["counts"]))
        pdf = (SiPMModifiedPoisson if job["silicon"] else PMTSingleGaussian)(
            eped_sigma=PDFParameter("eped_sigma", job["noise"], limits=(0, 2)),
            pe_sigma=PDFParameter("pe_sigma", job["width"], limits=(0, 2)),
            lambda_=PDFParameter("lambda_", job["mu"], limits=(0, 10)),
        )
        try:
            values, errors = minimize_with_iminuit(BinnedNLL(pdf, [data]))
        except (RuntimeError, ZeroDivisionError):
            return float("nan"), float("nan")
        return values["lambda_"], errors["lambda_"]

    compiled = set()
    for line in sys.stdin:
        job = json.loads(line)
        if job["silicon"] not in compiled:
            fit(job)
            compiled.add(job["silicon"])
        started = time.process_time()
        mean, error = fit(job)
        print(json.dumps([mean, error, time.process_time() - started]), flush=True)


if __name__ == "__main__":
    _serve()
