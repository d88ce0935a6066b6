"""Exact, fast selection of conditional main effects (Mak and Wu, 2018)."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cmenet._estimators.fixed import CMENet, CMENetClassifier
    from cmenet._estimators.functions import Path as Path
    from cmenet._estimators.functions import cmenet_path, discover, scan
    from cmenet._estimators.loading import load
    from cmenet._estimators.replication import meta_analyse, replicate
    from cmenet._estimators.survival import CMENetSurvival, CMENetSurvivalCV
    from cmenet._estimators.tuned import CMENetClassifierCV, CMENetCV
    from cmenet._panel.panel import Panel
    from cmenet._readers.genotypes import open_panel
    from cmenet._results.summary import Summary
    from cmenet._runtime.errors import InputError
    from cmenet._simulate.cohorts import simulate_cohort
    from cmenet._simulate.designs import Simulation, simulate
    from cmenet._version import __version__

# Path is public too. It is left out so that `from cmenet import *` does not replace pathlib's.
__all__ = [
    "CMENet",
    "CMENetCV",
    "CMENetClassifier",
    "CMENetClassifierCV",
    "CMENetSurvival",
    "CMENetSurvivalCV",
    "InputError",
    "Panel",
    "Simulation",
    "Summary",
    "__version__",
    "cmenet_path",
    "discover",
    "load",
    "meta_analyse",
    "open_panel",
    "replicate",
    "scan",
    "simulate",
    "simulate_cohort",
]

# Loaded on first use, so that `cmenet --help` need not wait for scikit-learn.
_HOMES = {
    "CMENet": "_estimators.fixed",
    "CMENetCV": "_estimators.tuned",
    "CMENetClassifier": "_estimators.fixed",
    "CMENetClassifierCV": "_estimators.tuned",
    "CMENetSurvival": "_estimators.survival",
    "CMENetSurvivalCV": "_estimators.survival",
    "InputError": "_runtime.errors",
    "Panel": "_panel.panel",
    "Path": "_estimators.functions",
    "Simulation": "_simulate.designs",
    "Summary": "_results.summary",
    "__version__": "_version",
    "cmenet_path": "_estimators.functions",
    "discover": "_estimators.functions",
    "load": "_estimators.loading",
    "meta_analyse": "_estimators.replication",
    "open_panel": "_readers.genotypes",
    "replicate": "_estimators.replication",
    "scan": "_estimators.functions",
    "simulate": "_simulate.designs",
    "simulate_cohort": "_simulate.cohorts",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cmenet' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cmenet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(_HOMES)
