"""Several traits in one table, each with the samples that have a value."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cmenet._model.families import Family
from cmenet._model.trait import code_trait
from cmenet._panel.coded import CodedCalls
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.types import Array
from cmenet._study.correlations import residual_correlations
from cmenet._study.study import Study, take


class TraitTable:
    def __init__(
        self, table: pd.DataFrame, read: Callable[[pd.Series], Study[CodedCalls]], family: Family
    ) -> None:
        """`read` joins a column to the genotypes. Every trait is checked now, before any long work."""
        names = pd.Index(map(str, table.columns))
        if names.has_duplicates:
            raise InputError(f"y has two traits of the name {listing(names[names.duplicated()])}")
        self._study = read(pd.Series(np.arange(len(table)), table.index))
        self._table = table.set_axis(names, axis=1).iloc[self._study.y]
        for name, column in self._table.items():
            try:
                if column.count() < 2:
                    raise InputError("under 2 samples have a value")
                code_trait(column.dropna().to_numpy(), family)
            except InputError as error:
                raise InputError(f"the trait {name!r}: {error}") from None

    def studies(self) -> Iterator[tuple[str, Study[CodedCalls]]]:
        """Traits of the same samples in a row get the same genotypes, and so can share a genome."""
        study, last = self._study, np.ones(len(self._study), bool)
        for name, column in self._table.items():
            if not np.array_equal(rows := column.notna().to_numpy(), last):
                study, last = take(self._study, rows), rows
            yield name, replace(study, trait=column.dropna().to_numpy(), trait_name=name)

    def correlations(self) -> Array:
        columns = [
            column.where(column.isna(), column == column.dropna().iloc[0])
            if column.nunique() == 2
            else column
            for _, column in self._table.astype(object).items()
        ]
        return residual_correlations(
            [each.to_numpy(float, na_value=np.nan) for each in columns], self._study.covariates
        )
