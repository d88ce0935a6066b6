"""Exact, fast selection of conditional main effects (Mak and Wu, 2018)."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cmenet._estimators.fixed import CMENet, CMENetClassifier
    from cmenet._estimators.functions import cmenet_path, discover, scan
    from cmenet._estimators.loading import load
    from cmenet._estimators.survival import CMENetSurvival, CMENetSurvivalCV
    from cmenet._estimators.tuned import CMENetClassifierCV, CMENetCV
    from cmenet._panel.panel import Panel
    from cmenet._readers.genotypes import open_panel
    from cmenet._simulate.cohorts import simulate_cohort
    from cmenet._simulate.designs import simulate
    from cmenet._version import __version__

__all__ = [
    "CMENet",
    "CMENetCV",
    "CMENetClassifier",
    "CMENetClassifierCV",
    "CMENetSurvival",
    "CMENetSurvivalCV",
    "Panel",
    "__version__",
    "cmenet_path",
    "discover",
    "load",
    "open_panel",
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
    "Panel": "_panel.panel",
    "__version__": "_version",
    "cmenet_path": "_estimators.functions",
    "discover": "_estimators.functions",
    "load": "_estimators.loading",
    "open_panel": "_readers.genotypes",
    "scan": "_estimators.functions",
    "simulate": "_simulate.designs",
    "simulate_cohort": "_simulate.cohorts",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cmenet' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cmenet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
