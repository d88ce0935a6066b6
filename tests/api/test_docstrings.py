"""Every public name has a docstring that is complete, and whose examples run."""

import ast
import dataclasses
import doctest
import inspect
import pathlib
import re

import matplotlib
import numpy as np
import pytest

import cmenet

EXPORTED = {name: getattr(cmenet, name) for name in dir(cmenet) if name != "__version__"}
ESTIMATORS = [name for name in EXPORTED if name.startswith("CMENet")]


def public_methods():
    """Each once, under the first class that has it. scikit-learn's own are left out."""
    found = {}
    for owner in [*ESTIMATORS, "Analysis", "Panel", "Path", "Simulation"]:
        for name, method in inspect.getmembers(EXPORTED[owner], inspect.isroutine):
            if not name.startswith("_") and method.__module__.startswith("cmenet."):
                found.setdefault(method, f"{owner}.{name}")
    return {name: method for method, name in found.items()}


PUBLIC = EXPORTED | public_methods()
CALLED = [name for name in PUBLIC if name in ESTIMATORS or not inspect.isclass(PUBLIC[name])]


def docstring(name):
    """Its own, and not one that it inherits."""
    return inspect.cleandoc(PUBLIC[name].__doc__ or "")


def entries(name, heading):
    """The type of each name in a numpydoc section. An entry needs a description to count."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring(name), flags=re.MULTILINE)
    section = dict(zip(parts[1::2], parts[2::2], strict=True)).get(heading, "")
    return {
        entry.lstrip("*"): kind
        for names, kind in re.findall(r"^(\S.*?)(?: : (.+))?\n +\S", section, re.MULTILINE)
        for entry in names.split(", ")
    }


def examples(name):
    return doctest.DocTestParser().get_doctest(docstring(name), {}, name, None, None)


@pytest.mark.parametrize("name", EXPORTED)
def test_every_export_has_an_example(name):
    assert "\nExamples\n--------\n" in docstring(name)
    assert examples(name).examples


@pytest.mark.parametrize("name", [name for name in PUBLIC if examples(name).examples])
def test_examples_run_and_leave_no_file(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(examples(name), out=report.append)
    assert not outcome.failed, "".join(report)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", CALLED)
def test_every_parameter_is_documented_with_its_true_default(name):
    parameters = dict(inspect.signature(PUBLIC[name]).parameters)
    parameters.pop("self", None)
    documented = entries(name, "Parameters")
    assert docstring(name)
    assert sorted(documented) == sorted(parameters)
    for parameter, kind in documented.items():
        if "default=" in kind:
            stated = ast.literal_eval(kind.partition("default=")[2])
            assert stated == parameters[parameter].default, parameter


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_documented_attributes_are_those_of_a_fit(name):
    X, y, _ = cmenet.simulate(150, 5, n_groups=1, random_state=0)
    if "Classifier" in name:
        y = y > 0
    elif "Survival" in name:
        y = np.column_stack([np.exp(-y), np.arange(150) % 4 > 0])
    options = {"selection": "ebic", "stability": 2} if name.endswith("CV") else {}
    model = EXPORTED[name](**options).fit(cmenet.Panel.from_array(X, names=list("abcde")), y)
    fitted = [attribute for attribute in vars(model) if attribute.endswith("_")]
    assert sorted(entries(name, "Attributes")) == sorted(fitted)


@pytest.mark.parametrize("name", ["Panel", "Path", "Simulation"])
def test_the_attributes_of_the_other_types_are_documented(name):
    kind = EXPORTED[name]
    if dataclasses.is_dataclass(kind):
        attributes = [field.name for field in dataclasses.fields(kind)]
    else:
        attributes = [a for a in vars(kind) if a[0] != "_" and not callable(getattr(kind, a))]
    assert sorted(entries(name, "Attributes")) == sorted(attributes)


def test_all_shared_text_is_filled_in():
    assert [name for name in PUBLIC if re.search(r"\$\w", docstring(name))] == []


@pytest.mark.parametrize("name", ["CMENet", "CMENetSurvival", "scan"])
def test_modules_load_without_their_docstrings(name):
    """As under `python -OO`, which itself would have to compile every dependency again."""
    module = inspect.getmodule(EXPORTED[name])
    names = {"__name__": module.__name__}
    exec(compile(inspect.getsource(module), module.__file__, "exec", optimize=2), names)
    assert "Parameters" not in (names[name].__doc__ or "")


def test_the_exported_types_are_those_that_users_receive():
    simulation = cmenet.simulate(100, 5, n_groups=1, random_state=0)
    X, y, _ = simulation
    assert isinstance(simulation, cmenet.Simulation)
    assert isinstance(cmenet.cmenet_path(X, y, n_lambdas=2), cmenet.Path)
    assert isinstance(cmenet.CMENet().fit(X, y).summary(), cmenet.Summary)
    with pytest.raises(cmenet.InputError):
        cmenet.CMENet().fit(X, y[1:])


def test_a_star_import_leaves_the_path_of_pathlib():
    names = {}
    exec("from pathlib import Path\nfrom cmenet import *", names)
    assert names["Path"] is pathlib.Path
    assert set(dir(cmenet)) == {*cmenet.__all__, "Path"}
