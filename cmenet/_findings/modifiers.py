"""What changes the effect of a given locus: its interaction with every marker."""

import pandas as pd

from cmenet._effects.scope import Scope
from cmenet._findings.null.null_model import NullModel
from cmenet._panel.coded import CodedCalls
from cmenet._planning.space import SearchSpace


def check_modified(panel: CodedCalls, scope: Scope, has_parents: bool) -> None:
    """Before any long work."""


def scan_modifiers(null: NullModel, space: SearchSpace) -> dict[str, pd.DataFrame]:
    """For each parent of the space's scope, by its variant's name: a row for every marker."""
    return {}
