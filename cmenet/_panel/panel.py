"""Panel: markers at one bit each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cmenet._panel.arrays import Matrix
from cmenet._panel.bits import unpack
from cmenet._panel.coded import CodedCalls, code_matrix
from cmenet._panel.coding import meaning
from cmenet._runtime.errors import InputError
from cmenet._runtime.types import Array, ArrayLike, PathLike

NO_ARRAY = (
    "a Panel is packed, and only cmenet's estimators and functions read it. For a scikit-learn "
    "transformer or NumPy, pass panel.to_array(), which takes a byte a call"
)


class Panel:
    """Samples by two-level markers, packed as bits, in memory or in a file.

    Make one with `Panel.from_array` or `open_panel`, and pass it as X. `len(panel)` is the number
    of samples. `panel[rows]` selects samples by a slice, positions or flags, and keeps the markers
    as they are coded.

    Attributes
    ----------
    shape : tuple of (int, int)
        The numbers of samples and of markers.
    names : list of str
        The markers' names.
    sample_ids : list of str or None
        The samples' IDs, if the source has any.
    markers : DataFrame
        A row for each marker: name, chrom, position, cut (where `binarize` split it), and plus and
        minus, which say what its levels mean.
    ndim : int
        Always 2.

    See Also
    --------
    open_panel : Opens files of genotypes.

    Examples
    --------
    >>> from cmenet import Panel
    >>> panel = Panel.from_array([[0, 2], [1, 0], [0, 0], [2, 1]], names=["rs1", "rs2"])
    >>> panel.shape
    (4, 2)
    >>> panel.names
    ['rs1', 'rs2']
    >>> panel[:2].to_array().tolist()
    [[-1, 1], [1, -1]]
    """

    ndim = 2

    def __init__(self, coded: CodedCalls) -> None:
        self._coded = coded

    @classmethod
    def from_array(
        cls,
        X: ArrayLike,
        *,
        names: Sequence[str] | None = None,
        coding: str = "dominant",
        binarize: str | None = None,
    ) -> "Panel":
        """Packs a matrix of samples by markers. No column is skipped.

        Parameters
        ----------
        X : array, DataFrame, sparse matrix, h5py dataset or dask array
            Each column has two values: the larger number, True, or the later label is +. If a
            column has 0, 1 and 2, the matrix is read as genotypes. NaN is a missing call, and
            takes its marker's commoner level.
        names : list of str, default=None
            The markers' names. None is the DataFrame's columns, or x0, x1, ...
        coding : {"dominant", "recessive", "both"}, default="dominant"
            For genotypes: whether + means at least one copy of the minor allele, or two. "both"
            makes two markers of each, NAME:dom and NAME:rec.
        binarize : {None, "median"}, default=None
            "median" splits each numeric column at its median, and keeps the cut points.

        Returns
        -------
        Panel
            The packed markers.

        Examples
        --------
        >>> from cmenet import Panel
        >>> panel = Panel.from_array([[0], [0], [1], [2]], names=["rs1"], coding="both")
        >>> panel.names
        ['rs1:dom', 'rs1:rec']
        >>> panel.to_array().tolist()
        [[-1, -1], [-1, -1], [1, -1], [1, 1]]
        """
        return cls(code_matrix(Matrix(X), names, coding, binarize))

    @property
    def shape(self) -> tuple[int, int]:
        """Samples, markers."""
        return self._coded.shape

    @property
    def names(self) -> list[str]:
        """The markers' names."""
        return self._coded.names

    @property
    def sample_ids(self) -> list[str] | None:
        """The samples' IDs, if the source has any."""
        samples = self._coded.calls.samples
        return None if samples is None else samples["iid"].tolist()

    @property
    def markers(self) -> pd.DataFrame:
        """A row for each marker: name, chrom, position, cut, and what + and - mean."""
        rows = list(self._coded.markers.itertuples())
        return self._coded.markers[["name", "chrom", "position", "cut"]].assign(
            plus=[meaning(row) for row in rows], minus=[meaning(row, False) for row in rows]
        )

    def to_array(self) -> Array:
        """Unpacks the markers into a dense matrix, which takes a byte for each entry.

        Returns
        -------
        ndarray of shape (n_samples, n_markers)
            -1 and +1, as int8.
        """
        return unpack(self._coded.all_bits(), len(self)).T.astype(np.int8) * 2 - 1

    def save(self, path: PathLike) -> None:
        """Writes an HDF5 store for `open_panel`. The file appears only when complete.

        Parameters
        ----------
        path : str or path
            The file to write, such as "panel.h5". One that exists is replaced.
        """
        self._coded.save(path)

    def __len__(self) -> int:
        return len(self._coded)

    def __getitem__(self, rows: ArrayLike) -> "Panel":
        if isinstance(rows, tuple):
            if len(rows) != 2 or not (
                rows[1] is Ellipsis or (isinstance(rows[1], slice) and rows[1] == slice(None))
            ):
                raise IndexError(f"a Panel is indexed by samples alone: {NO_ARRAY}")
            rows = rows[0]
        positions = np.atleast_1d(np.arange(len(self))[rows])
        if len(positions) == 0:
            raise InputError("no sample is selected")
        return Panel(self._coded.take(positions))

    def __array__(self, *arguments: object, **options: object) -> Array:
        raise InputError(NO_ARRAY)

    def __repr__(self) -> str:
        n, p = self.shape
        return f"<Panel of {n:,} samples and {p:,} markers from {self._coded.calls.source}>"


def coded_calls(panel: Panel) -> CodedCalls:
    """The inside of a panel, for the other layers. It is no method, so that it is not public."""
    return panel._coded  # noqa: SLF001
