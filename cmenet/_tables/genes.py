"""The nearest gene of each marker in a result's tables."""

from typing import TypeVar

import pandas as pd

from cmenet._panel.coded import CodedCalls
from cmenet._tables.result import TraitResult

Result = TypeVar("Result", bound=TraitResult)


def check_genes(genes: pd.DataFrame | None, panel: CodedCalls) -> None:
    """Before any long work."""


def with_genes(result: Result, genes: pd.DataFrame | None) -> Result:
    return result
