"""The documents' own examples, run against a real server."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def block(page, language, holding, server):
    blocks = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    (found,) = (text for text in blocks if holding in text)
    return found.replace("http://127.0.0.1:8000", server.url)


def assert_shown(shown, real):
    if isinstance(shown, dict):
        for name, value in shown.items():
            assert_shown(value, real[name])
    else:
        assert shown == (pytest.approx(real, rel=1e-4) if isinstance(real, float) else real)


def test_the_first_steps_give_what_the_documents_show(server):
    reply = subprocess.check_output(["sh", "-c", block("README.md", "sh", "curl", server)])
    assert_shown(json.loads(block("README.md", "json", "result", server)), json.loads(reply))

    def python(code):
        return subprocess.check_output([sys.executable, "-c", code], text=True).split()

    assert python(block("README.md", "python", "Client", server))[-1] == "keep"
    pull = block("docs/reference/http.md", "python", "pandas", server)
    printed = python(pull.replace("YOUR_KEY", server.create_key("analysis", "reader")))
    assert float(printed[printed.index("PA1705-636") + 1]) == pytest.approx(1.0499, abs=1e-4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor and "<!-- generated" not in linked.read_text():
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
