"""Every example in the manual runs, and prints what the page shows."""

import pytest

from tests.manual.pages import ROOT, blocks_of, is_shown

# The tutorial has a test of its own, which also checks what it stored.
PAGES = {
    path.relative_to(ROOT / "docs").as_posix(): text
    for path in sorted(ROOT.glob("docs/**/*.md"))
    if path.name != "tutorial.md" and blocks_of(text := path.read_text(encoding="utf-8"))
}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.study] * ("<!-- study -->" in text))
        for page, text in PAGES.items()
    ],
)
def test_the_page_s_examples_work(reader, page):
    reader.follow(PAGES[page], f"docs/{page}")


@pytest.mark.parametrize(
    "page",
    [
        "```sh\nfalse\ntrue\n```",
        "```sh\necho mu 2.0\n```\n\n```text\nmu 1.0\n```",
        "<!--\n```python\nmu = 1\n```\n-->\n```python\nassert mu == 2\n```",
    ],
)
def test_a_broken_example_fails(reader, page):
    with pytest.raises(AssertionError):
        reader.follow(page, "page.md")


def test_shown_output_may_be_shortened_and_rounded():
    printed = "EA1: PASSED\nmu   1.603 +- 0.02 (stat)\nlast 15,949\n"
    assert is_shown("mu 1.6 ...\n...\nlast 16,000", printed)
    assert not is_shown("EA2: PASSED", printed)
    assert not is_shown("last 15,949\nEA1: PASSED", printed)
