"""How the package and its tests are laid out, and that each extension is one file."""

import ast
import importlib
import subprocess
import sys
from collections import Counter
from unittest import mock

import numpy as np

import cmenet
from cmenet._findings.genome.terms import products
from cmenet._findings.hypotheses.base import kinds_of_hypotheses
from cmenet._findings.hypotheses.interaction import SAFEGUARDS
from cmenet._panel.arrays import Matrix
from cmenet._readers.formats import FORMATS, READERS, Format, reads
from cmenet._runtime.plugins import import_folder
from tests.support.paths import ROOT


def nodes(folder, kind):
    for path in (ROOT / folder).rglob("*.py"):
        yield from (
            node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind)
        )


def test_no_test_file_imports_another():
    modules = [node.module or "" for node in nodes("tests", ast.ImportFrom)]
    assert [name for name in modules if name.split(".")[-1].startswith("test_")] == []


def test_the_folders_of_tests_are_those_of_the_package():
    def folders(top):
        return {path.parent.name.lstrip("_") for path in (ROOT / top).glob("*/__init__.py")}

    assert folders("tests") - {"support"} == folders("cmenet")


def test_a_class_name_means_one_thing():
    counts = Counter(node.name for node in nodes("cmenet", ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1 and name[0] != "_"] == []


def test_the_kinds_of_test_are_found_in_their_folder():
    assert [kind.__name__ for kind in kinds_of_hypotheses()] == ["Pairs", "Slopes", "Triples"]


def test_a_safeguard_is_one_function(monkeypatch):
    """One that holds the product itself leaves nothing to find."""
    X, y, _ = cmenet.simulate(300, 10, n_groups=1, random_state=0)
    assert len(cmenet.discover(X, y))
    safeguards = [*SAFEGUARDS, lambda null, factors: products(*factors)]
    monkeypatch.setattr("cmenet._findings.hypotheses.interaction.SAFEGUARDS", safeguards)
    assert cmenet.discover(X, y).empty


def test_a_format_is_one_function(tmp_path):
    import_folder("cmenet._readers")
    (tmp_path / "a.digits").write_text("012\n210\n101\n")
    with mock.patch.dict(FORMATS), mock.patch.dict(READERS):

        @reads("digits", Format("digits", (".digits",)))
        def read_digits(path, request):
            counts = np.array([list(map(int, line)) for line in path.read_text().split()])
            return Matrix(counts, str(path)).calls(["a", "b", "c"])

        assert cmenet.open_panel(tmp_path / "a.digits").shape == (3, 3)


def test_one_command_lists_the_benchmarks():
    command = [sys.executable, "-m", "bench"]
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    for path in (ROOT / "bench").glob("[sv]*/[a-z]*.py"):
        assert f"  {path.stem} " in listed
        importlib.import_module(f"bench.{path.parent.name}.{path.stem}")
