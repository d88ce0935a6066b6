"""Exact, fast selection of conditional main effects (Mak and Wu, 2018)."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cmenet._api.analysis import Analysis
    from cmenet._api.discover import analyse, discover
    from cmenet._api.fixed import CMENet, CMENetClassifier
    from cmenet._api.functions import Path as Path
    from cmenet._api.functions import cmenet_path, scan
    from cmenet._api.loading import load
    from cmenet._api.replication import meta_analyse, replicate
    from cmenet._api.survival import CMENetSurvival, CMENetSurvivalCV
    from cmenet._api.tuned import CMENetClassifierCV, CMENetCV
    from cmenet._panel.panel import Panel
    from cmenet._readers.genotypes import open_panel
    from cmenet._report.summary import Summary
    from cmenet._runtime.errors import InputError
    from cmenet._simulate.cohorts import simulate_cohort
    from cmenet._simulate.designs import Simulation, simulate
    from cmenet._version import __version__

# Path is public too. It is left out so that `from cmenet import *` does not replace pathlib's.
__all__ = [
    "Analysis",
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
    "analyse",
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
    "Analysis": "_api.analysis",
    "CMENet": "_api.fixed",
    "CMENetCV": "_api.tuned",
    "CMENetClassifier": "_api.fixed",
    "CMENetClassifierCV": "_api.tuned",
    "CMENetSurvival": "_api.survival",
    "CMENetSurvivalCV": "_api.survival",
    "InputError": "_runtime.errors",
    "Panel": "_panel.panel",
    "Path": "_api.functions",
    "Simulation": "_simulate.designs",
    "Summary": "_report.summary",
    "__version__": "_version",
    "analyse": "_api.discover",
    "cmenet_path": "_api.functions",
    "discover": "_api.discover",
    "load": "_api.loading",
    "meta_analyse": "_api.replication",
    "open_panel": "_readers.genotypes",
    "replicate": "_api.replication",
    "scan": "_api.functions",
    "simulate": "_simulate.designs",
    "simulate_cohort": "_simulate.cohorts",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cmenet' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cmenet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(_HOMES)
