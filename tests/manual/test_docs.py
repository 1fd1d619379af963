"""Run the manual's code, and check the output that it shows."""

import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest

import sm_nagmm

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def lines(text):
    return [line.rstrip() for line in text.strip("\n").splitlines()]


@pytest.mark.parametrize(
    "page", [x for x in PAGES if BLOCK.search(x.read_text("utf-8"))], ids=lambda x: x.name
)
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, str(page), "exec"), names)
        assert lines(capsys.readouterr().out) == lines(shown), code


def test_quickstart(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs" / "examples" / "quickstart.py"))
    printed = capsys.readouterr().out
    assert "(2SLS), it is 0.461" in printed
    assert "default penalty, it is 0.522" in printed
    assert len(printed.splitlines()) < 20
    assert (tmp_path / "rho_path.png").read_bytes().startswith(b"\x89PNG")


def test_the_readme_lists_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)\)", PAGES[0].read_text("utf-8")))
    assert linked == {page.name for page in PAGES[1:]} - {"index.md"}


def test_the_reference_is_complete():
    api, errors, method = (
        (ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("api", "errors", "method")
    )
    documented = set(re.findall(r"auto\w+:: sm_nagmm\.(\w+)", api))
    assert documented == set(sm_nagmm.__all__) - {"exceptions"}
    assert set(re.findall(r"`(\w+)`", errors)) >= set(sm_nagmm.exceptions.__all__)
    functions = re.findall(r"\(`([\w.]+)\.(\w+)`\)", method)
    assert functions
    for module, name in functions:
        assert hasattr(import_module(f"sm_nagmm.core.{module}"), name)


def test_the_contributors_page_names_real_code():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    places = re.findall(r"`(\w+)`\s+in\s+`([\w/]+\.py)`", page)
    assert len(places) > 10
    for name, path in places:
        folder = ROOT / "sm_nagmm"
        if path.startswith("tests/"):
            folder = ROOT
        source = (folder / path).read_text("utf-8")
        assert re.search(rf"(def|class) {name}\b|^{name} =", source, re.MULTILINE), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_formulas_survive_github(page):
    """GitHub reads Markdown inside dollars, where a backslash or a star can spoil a formula."""
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    assert "$$" not in prose
    for formula in re.findall(r"\$([^$]+)\$", prose):
        assert not re.search(r"\\[^a-zA-Z]|[*\n]", formula), formula
