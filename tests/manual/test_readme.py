"""The README's and the examples' commands, as typed after `make run`."""

import json

from tests.manual.pages import ROOT, blocks_of

WAIT = "curl --silent --retry 90 --retry-delay 1 --retry-connrefused $PECAL_URL/healthz >/dev/null"


def after_make_run(reader, commands, arguments=""):
    """What the commands print."""
    start = f"export PECAL_URL=http://127.0.0.1:{reader.port}\nmake run {arguments} >log 2>&1 &"
    return reader.type(f"{start}\n{WAIT}\n{commands}")


def test_the_readme_s_commands_work(reader):
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace(":8000", f":{reader.port}")
    shell = [block.text for block in blocks_of(readme) if block.language == "sh"]
    commands = [text for text in shell if not text.startswith("make ")]
    printed = after_make_run(reader, "".join(commands))
    assert "quality        good" in printed
    assert "1 of 168 points" in printed


def test_the_curl_script_ends_in_a_verdict(reader):
    config = "ARGS='--config examples/pecal.toml'"
    tube = json.loads(after_make_run(reader, "sh examples/acquire.sh EA3369", config))
    assert tube["status"] == "passed", tube["reasons"]
