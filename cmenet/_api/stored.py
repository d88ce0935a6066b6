"""Stored models, opened without scikit-learn."""

from pathlib import Path

import numpy as np
import pandas as pd

from cmenet._findings.replication.listed import read_pairs
from cmenet._penalised.model import Model
from cmenet._penalised.model_file import read_model
from cmenet._readers.text import first_bytes
from cmenet._report.selected import summarise
from cmenet._runtime.progress import log
from cmenet._runtime.types import PathLike, Plain


def open_model(path: PathLike) -> tuple[Model, str, dict[str, Plain]]:
    return read_model(path, summarise)


def table_of_model(model: Model) -> pd.DataFrame:
    """Its findings; or, if it has tested none, its selected effects."""
    table = model.effects if model.findings is None else model.findings.established
    if model.findings is None:
        log.info("The model has no findings, so its selected effects are tested")
        table = table.assign(other_coef=0.0, p_value=np.nan)
    return table.assign(family=model.family.name, normal_scores=model.facts.ranked)


def open_pairs(path: Path) -> pd.DataFrame:
    """The interactions in a model's file, or in a table."""
    is_json = first_bytes(path).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
    return table_of_model(open_model(path)[0]) if is_json else read_pairs(path)
