"""The real `pecal` command and server process."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx

PECAL = str(Path(sys.executable).with_name("pecal"))
_START_SECONDS = 90


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def run_pecal(*arguments, env=None, cwd=None):
    return subprocess.run(
        [PECAL, *map(str, arguments)],
        env=os.environ | (env or {}),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )


class Server:
    """`pecal serve` on a port of its own, which it keeps across restarts.

    `config` is TOML text, `options` are further arguments, and `command` replaces `pecal serve`.
    """

    def __init__(self, folder, database=None, *, config=None, options=(), env=None, command=None):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.database = database or f"sqlite:///{self.folder / 'pecal.db'}"
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=120)
        self.process = None
        self._log = self.folder / "server.log"
        self._env = env or {}
        self._command = [*(command or (PECAL, "serve")), "--port", str(self.port), *options]
        if config is not None:
            (self.folder / "pecal.toml").write_text(config)
            self._command += ["--config", "pecal.toml"]

    @property
    def log(self):
        return self._log.read_text()

    def launch(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                self._command,
                env=os.environ | {"PECAL_DATABASE": self.database} | self._env,
                cwd=self.folder,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def wait_until_healthy(self):
        deadline = time.monotonic() + _START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if self.http.get("/healthz").is_success:
                    return self
            time.sleep(0.05)
        self.kill()
        raise RuntimeError(f"the server did not start:\n{self.log}")

    def start(self):
        self.launch()
        return self.wait_until_healthy()

    def kill(self):
        """kill -9 for the server and its workers."""
        if self.process:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None

    def stop(self):
        if self.process:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(30)
        self.kill()

    def close(self):
        self.http.close()
        self.stop()

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.close()

    def create_key(self, name, role):
        made = run_pecal("keys", "create", name, "--role", role, "--database", self.database)
        assert made.returncode == 0, made.stderr
        return made.stdout.strip()
