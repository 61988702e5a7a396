"""A throwaway PostgreSQL cluster, from the installed binaries."""

import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg

from tests.support.server import free_port
from tests.support.shared import missing

PASSWORD = "s3cret%pass"


def binaries():
    on_path = shutil.which("initdb")
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda p: float(p.parent.name))
    for folder in [Path(on_path).resolve().parent] if on_path else reversed(debian):
        if (folder / "initdb").exists():
            return folder
    return missing("PostgreSQL is not installed")


class Cluster:
    """`parent` is where its files go; by default the system's temporary folder."""

    def __init__(self, parent=None):
        self._binaries = binaries()
        self.folder = Path(tempfile.mkdtemp(prefix="pecal-postgres-", dir=parent))
        self.port = free_port()
        # PostgreSQL refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self.folder, self._user)
        (self.folder / "password").write_text(PASSWORD)
        options = ("--auth=scram-sha-256", "--pwfile=password", "--encoding=UTF8", "--no-sync")
        self._run("initdb", "--pgdata=data", "--username=pecal", *options)

    def _run(self, program, *arguments):
        command = [self._binaries / program, *arguments]
        subprocess.run(command, cwd=self.folder, user=self._user, check=True, capture_output=True)

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k {self.folder}"
        self._run("pg_ctl", "start", "--pgdata=data", "--wait", "--log=log", "-o", options)

    def stop(self, mode="fast"):
        if (self.folder / "data" / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--pgdata=data", "--wait", f"--mode={mode}")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop("immediate")
        shutil.rmtree(self.folder)

    def url(self, name):
        return f"postgresql://pecal:{PASSWORD.replace('%', '%25')}@127.0.0.1:{self.port}/{name}"

    def new_database(self, template="template1"):
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)
