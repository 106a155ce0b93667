"""The manual's examples run, its links lead somewhere, and it covers what is public."""

import re
import shlex
import sys
from pathlib import Path
from unittest import mock

import pytest

import bayescap as bc
from bayescap.cli import main
from bayescap.variation import DISTRIBUTIONS
from bayescap.workflow.kinds import KINDS
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = sorted((ROOT / "bayescap").rglob("*.py"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
@pytest.mark.slow
def test_python_examples(page):
    registered = list(KINDS)
    try:
        with mock.patch.dict(DISTRIBUTIONS):  # one page adds to this, and to the kinds
            exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": __name__})
    finally:
        KINDS[:] = registered


@pytest.mark.slow
def test_command_line_examples(monkeypatch):
    page = ROOT / "docs" / "command-line.md"
    Path("plan.toml").write_text(blocks(page, "toml")[0])
    for line in [*blocks(page, "console")[0].splitlines(), "bayescap study plan.toml --replicates 10"]:
        monkeypatch.setattr(sys, "argv", shlex.split(line))
        with pytest.raises(SystemExit) as ended:
            main()
        assert ended.value.code == 0, line


def test_links_and_tables():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        assert "-->\n<!-- end" not in text, page
        for target in re.findall(r"\]\(([^)#]+)", text):
            assert (page.parent / target).exists(), (page, target)


def test_every_public_name_and_warning_is_documented():
    api, warnings = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "warnings.md"))
    assert all(getattr(bc, name) for name in bc.__all__)
    assert [
        name for name in (*bc.__all__, *(f"plot.{name}" for name in bc.plot.__all__)) if f"`{name}`" not in api
    ] == []
    source = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    raised = set(re.findall(r'(?:BayescapWarning|\badd|\.warn)\(\s*"([a-z-]+)",', source))
    raised |= set(
        re.findall(r'^ +"([a-z-]+)": \(\n', (ROOT / "bayescap/inference/maximum.py").read_text(), re.MULTILINE)
    )
    rows = "".join(re.findall(r"^\| (`.*?) \|", warnings, re.MULTILINE))
    assert raised == set(re.findall(r"`([a-z-]+)`", rows))
