"""The manual's list of flags against the code."""

import re

from tests.manual.pages import ROOT

MANUAL = (ROOT / "docs/reference/flags.md").read_text(encoding="utf-8")


def source_of(*patterns):
    paths = (path for pattern in patterns for path in ROOT.glob(f"pecal/{pattern}"))
    return "".join(path.read_text(encoding="utf-8") for path in paths)


def test_the_flags_of_counts_are_listed_with_their_severity():
    source = source_of("_analysis/counts/_flags.py", "_analysis/advice/*.py")
    listed = re.findall(r"^\| `(\w+)` \| (note|doubtful|unusable) \|", MANUAL, re.MULTILINE)
    assert set(listed) == set(re.findall(r'code="(\w+)",\s+severity="(\w+)"', source))


def test_every_flag_is_listed():
    codes = set(re.findall(r'\bcode="(\w+)"', source_of("**/*.py")))
    assert len(codes) > 50
    assert [code for code in sorted(codes) if f"`{code}`" not in MANUAL] == []
