"""Genes, from a GTF, a GFF3 or a BED file."""

import pandas as pd

from cmenet._runtime.types import PathLike


def read_genes(path: PathLike) -> pd.DataFrame:
    return pd.DataFrame()
