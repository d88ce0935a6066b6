"""What a pandas index says of the samples."""

import pandas as pd


def is_text(index: pd.Index) -> bool:
    values = index.categories if isinstance(index, pd.CategoricalIndex) else index
    return values.dtype.kind == "O" and any(
        isinstance(value, str | bytes) for value in values[:100]
    )


def holds_ids(index: pd.Index) -> bool:
    """An index is sample IDs if it is text or has a name."""
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    return any(level.name is not None or is_text(level) for level in levels)


def index_samples(index: pd.Index) -> pd.DataFrame:
    """The labels as text, in columns fid and iid.

    Of several levels, the one called IID or ID, or else the last, is the sample's own.
    """
    levels = [
        index.get_level_values(level).astype(str).to_numpy(object, na_value="nan")
        for level in range(index.nlevels)
    ]
    names = [str(name).lower().lstrip("#") for name in index.names]
    own = levels.pop(next((names.index(name) for name in ("iid", "id") if name in names), -1))
    family = [" ".join(parts) for parts in zip(*levels, strict=True)] if levels else ""
    return pd.DataFrame({"fid": family, "iid": own}, dtype=object)
