"""docs/method.md against the code."""

import re
from pathlib import Path

from pecal import stats

ROOT = Path(__file__).parents[3]
MANUAL = (ROOT / "docs" / "method.md").read_text(encoding="utf-8")


def test_its_examples_print_what_they_say(capsys):
    code = "".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", code, re.MULTILINE)


def test_it_lists_every_flag_with_its_severity():
    modules = (
        "counts/_flags.py",
        "advice/_light.py",
        "advice/_set_point.py",
        "advice/_dead_led.py",
    )
    source = "".join(
        (ROOT / "pecal/_analysis" / name).read_text(encoding="utf-8") for name in modules
    )
    listed = re.findall(r"^\| `(\w+)` \| (note|doubtful|unusable) \|", MANUAL, re.MULTILINE)
    assert set(listed) == set(re.findall(r'code="(\w+)",\s+severity="(\w+)"', source))


def test_it_lists_every_public_formula():
    assert [name for name in stats.__all__ if f"`{name}" not in MANUAL] == []
