"""`cmenet import` of a bed and of a BGEN, against a library merely decoding them."""

import shutil
import sys
import tempfile
from pathlib import Path
from statistics import median

from bench.lib.cohorts import write_cohort
from bench.lib.common import CMENET, THREADS, Targets, run_measured

N, P, ROUNDS = 500_000, 2_000, 3
DECODE_BED = f"""
import sys
import numpy as np
from bed_reader import open_bed
bed = open_bed(sys.argv[1], num_threads={THREADS})
for start in range(0, bed.sid_count, 250):
    bed.read(np.s_[:, start : start + 250], dtype="int8")
"""
DECODE_BGEN = """
import sys
from bgen import BgenReader
for variant in BgenReader(sys.argv[1]):
    variant.alt_dosage
"""


def compare(path: Path, decode: str, targets: Targets) -> float:
    """Returns the import's peak."""
    commands = (
        [sys.executable, "-c", decode, path],
        [*CMENET, "import", path, path.with_name("a.h5"), "--force"],
    )
    decodes, imports = zip(*(map(run_measured, commands) for _ in range(ROUNDS)), strict=True)
    decoding, importing = (median(run.seconds for run in runs) for runs in (decodes, imports))
    print(f"{path.name}, whole processes: decoding {decoding:.2f} s, import {importing:.2f} s")
    targets.at_most("  import / decode", importing / decoding, 2)
    targets.at_most("  peak MiB", peak := max(run.peak_mib for run in imports), 512)
    return peak


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        bed = write_cohort(Path(name), N, P).bed
        compare(bed, DECODE_BED, targets)
        if shutil.which("plink2") is None:
            print("PLINK 2 is absent, so there is no BGEN: skipped")
            targets.exit()
        peaks = []
        for count in (P // 2, P):  # as UK Biobank's: version 1.2, with 8 bits
            prefix = Path(name, f"first-{count}")
            chosen = ["--bfile", bed.with_suffix(""), "--from", "rs0", "--to", f"rs{count - 1}"]
            run_measured(["plink2", *chosen, "--export", "bgen-1.2", "bits=8", "--out", prefix])
            peaks.append(compare(prefix.with_suffix(".bgen"), DECODE_BGEN, targets))
        targets.at_most("the peak with twice the markers", peaks[1] / peaks[0], 1.05)
    targets.exit()


if __name__ == "__main__":
    main()
