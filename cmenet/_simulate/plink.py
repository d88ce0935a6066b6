"""A simulated cohort as a PLINK 1 set."""

from pathlib import Path

import numpy as np

from cmenet._panel.bits import marker_blocks, pack, unpack
from cmenet._panel.calls import Calls


def write_plink(calls: Calls, bed: Path, bim: Path, fam: Path) -> None:
    n = calls.n_samples
    with bed.open("wb") as handle:
        handle.write(b"\x6c\x1b\x01")
        for block in marker_blocks(len(calls.variants), 8 * n):
            first, second = unpack(calls.planes(block), n)
            # A call's low bit says that it lacks A1, and its high bit that it has A2.
            bits = np.stack([~first, second], axis=2).reshape(len(block), 2 * n)
            handle.write(pack(bits).view(np.uint8)[:, : (n + 3) // 4].tobytes())
    options = {"sep": "\t", "header": False, "index": False}
    calls.variants.assign(cm=0)[["chrom", "name", "cm", "position", "first", "second"]].to_csv(
        bim, **options
    )
    assert calls.samples is not None
    calls.samples[["fid", "iid"]].assign(father=0, mother=0, sex=0, trait=-9).to_csv(fam, **options)
