"""`cmenet import` of a 500,000 × 2,000 bed, against bed-reader merely decoding it."""

import sys
import tempfile
from pathlib import Path
from statistics import median

from cohorts import write_cohort
from common import CMENET, THREADS, Targets, run_measured

N, P, ROUNDS = 500_000, 2_000, 3
DECODE = f"""
import sys
import numpy as np
from bed_reader import open_bed
bed = open_bed(sys.argv[1], num_threads={THREADS})
for start in range(0, bed.sid_count, 250):
    bed.read(np.s_[:, start : start + 250], dtype="int8")
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        bed = write_cohort(Path(name), N, P).bed
        commands = (
            [sys.executable, "-c", DECODE, bed],
            [*CMENET, "import", bed, Path(name, "a.h5"), "--force"],
        )
        decodes, imports = zip(*(map(run_measured, commands) for _ in range(ROUNDS)), strict=True)
    decoding, importing = (median(run.seconds for run in runs) for runs in (decodes, imports))
    print(f"Whole processes: bed-reader {decoding:.2f} s, cmenet import {importing:.2f} s")
    targets = Targets()
    targets.at_most("import / decode", importing / decoding, 2)
    targets.at_most("peak MiB", max(run.peak_mib for run in imports), 512)
    targets.exit()


if __name__ == "__main__":
    main()
