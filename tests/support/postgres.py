"""A throwaway PostgreSQL cluster, from the installed binaries."""

import os
import shutil
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.support.server import free_port, is_listening
from tests.support.shared import missing

PASSWORD = "s3cret%pass"
_PGBOUNCER = """
[databases]
* = host=127.0.0.1 port={behind}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
"""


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

    def new_database(self, template="template1", options="", **settings):
        """`options` are those of CREATE DATABASE, and `settings` the defaults of its sessions."""
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template} {options}")
            for setting, value in settings.items():
                connection.execute(f"ALTER DATABASE {name} SET {setting} = '{value}'")
        return self.url(name)

    @contextmanager
    def pgbouncer(self, url):
        """The URL of that database through PgBouncer, in transaction mode with three sessions."""
        program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
        port = free_port()
        (self.folder / "users").write_text(f'"pecal" "{PASSWORD}"\n')
        (self.folder / "pgbouncer.ini").write_text(_PGBOUNCER.format(behind=self.port, port=port))
        command = [program or missing("PgBouncer is not installed"), "--quiet", "pgbouncer.ini"]
        with subprocess.Popen(command, cwd=self.folder, user=self._user) as pooler:
            try:
                while pooler.poll() is None and not is_listening(port):
                    time.sleep(0.02)
                yield url.replace(f":{self.port}/", f":{port}/")
            finally:
                pooler.kill()
