"""The manual's examples run, and its reference is complete."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import cmenet
from cmenet._cli.main import cli
from tests.support.files import tool
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"(?<!<!-- not run -->\n)^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch, run):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for language, code in EXAMPLE.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for words in (shlex.split(line, comments=True) for line in code.splitlines()):
            if words[:1] == ["cmenet"]:
                run(*words[1:])
            elif words[:1] == ["awk"] and words[-2] == ">":
                Path(words[-1]).write_text(tool(*words[:-2]))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        other = page.parent / target if target else page
        assert other.exists() and (not anchor or anchor in anchors(other)), (target, anchor)


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    names = {
        *cmenet.__all__,
        *cmenet.CMENet().get_params(),
        *cmenet.CMENetCV().get_params(),
        *cli.commands,
    }
    assert [name for name in names if not re.search(rf"[` ]{name}\b", reference)] == []
    in_full = re.findall(r"auto\w+:: (\w+)", (ROOT / "docs/api.rst").read_text("utf-8"))
    assert set(in_full) == set(dir(cmenet)) - {"__version__"}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {cmenet.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
