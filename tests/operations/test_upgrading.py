"""An earlier release's server may still be at work, so only a start or `pecal migrate` migrates."""

import pytest

from pecal_service._storage import Database, current_revision
from tests.operations.helpers import every_view
from tests.operations.released import (
    FORMATS,
    assert_holds,
    content_of,
    opened,
    recorded_views,
    restored,
)
from tests.support.api import ok
from tests.support.command import pecal_in_process

EARLIER = pytest.mark.parametrize("revision", ["0001", "0002"])


def run(*arguments):
    code, out, err = pecal_in_process(*arguments)
    assert code == 0, err
    return out


def revision_of(url):
    with Database(url, outdated="leave") as database:
        return database.revision


def assert_whole(url, revision):
    with opened(url) as api:
        assert_holds(every_view(api), recorded_views(FORMATS / revision))


@EARLIER
def test_commands_leave_the_schema_alone(revision, database_url, tmp_path):
    url = restored(FORMATS / revision, database_url, tmp_path)
    before = content_of(url)
    for command in (["recompute"], ["import", FORMATS / "0002" / "export.zip"]):
        code, _, err = pecal_in_process(*command, "--database", url)
        assert (code != 0, "`pecal migrate`" in err) == (True, True)
    run("export", tmp_path / "all.zip", "--database", url)
    run("export", tmp_path / "one.zip", "--pmt", "EA1", "--database", url)
    assert "retired" in run("keys", "list", "--database", url)
    assert content_of(url) == before
    run("keys", "create", "late", "--role", "reader", "--database", url)
    run("keys", "revoke", "late", "--database", url)
    assert revision_of(url) == revision

    for name in ("all", "one"):
        run("import", tmp_path / f"{name}.zip", "--database", tmp_path / f"{name}.db")
    assert_whole(str(tmp_path / "all.db"), revision)
    assert f"from schema {revision}" in run("migrate", "--database", url)
    assert revision_of(url) == current_revision()
    assert "up to date" in run("migrate", "--database", url)


@EARLIER
def test_a_move_migrates_only_the_copy(revision, postgres, tmp_path):
    source, target = restored(FORMATS / revision, "sqlite", tmp_path), postgres.new_database()
    run("move", "--database", source, "--to", target)
    assert (revision_of(source), revision_of(target)) == (revision, current_revision())
    assert_whole(target, revision)


@pytest.mark.parametrize("file", sorted(FORMATS.glob("*/export.zip")), ids=lambda f: f.parent.name)
def test_every_released_export_imports(file, database_url):
    run("import", file, "--database", database_url)
    assert revision_of(database_url) == current_revision()
    assert_whole(database_url, file.parent.name)


def test_one_tube_of_an_earlier_release_imports(database_url):
    run("import", FORMATS / "0002" / "export-EA1.zip", "--database", database_url)
    with opened(database_url) as api:
        recorded = recorded_views(FORMATS / "0002")["/v1/pmts/EA1/scans/s"]
        assert_holds(ok(api.get("/v1/pmts/EA1/scans/s")), recorded)
