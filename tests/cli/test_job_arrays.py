"""--prepare, --parallel K N and --resume."""

import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cmenet import Panel
from cmenet._findings import discovery
from cmenet._findings.hypotheses import pair_scans
from cmenet._findings.null import fitting
from cmenet._findings.settings import Settings, applying
from cmenet._planning import resources
from cmenet._scan import checkpoint
from cmenet._scan.pair_scan import PairJob
from cmenet._scan.shared_scan import SharedScan
from tests.support.files import tool, write_bed
from tests.support.paths import RELEASED, ROOT

SMALL_TILES = (
    "import cmenet._scan.grid as g; g.LEAST_TILE_WORK = 1\nfrom cmenet._cli.main import main\n"
)
KILLED_AFTER_A_TILE = """
import os
from cmenet._scan.checkpoint import SavedScan
real = SavedScan.put
SavedScan.put = lambda *given: (real(*given), os.kill(os.getpid(), 9))
"""
SEARCH = ["discover", "a.bed", "--pheno", "traits.tsv", "--covar-name", "age,sex", "--no-hubs"]
ONE = [*SEARCH, "--trait", "ldl", "--threads", 1]
ARRAY = [*ONE, "--out", "out"]
SCREENED = Settings(exact_rows=0, least_screened=0, finishing_cost=5)
# The array is a plain loop, and each submission has ended before the next.
SBATCH = """#!/bin/bash
tasks=1
for word; do case $word in --array=1-*) tasks=${word#--array=1-};; esac; done
for task in $(seq "$tasks"); do SLURM_ARRAY_TASK_ID=$task sh -c "${!#}" >&2 || exit; done
echo "7;cluster"
"""


def write_study(n=300, p=1100):
    """Three pairs in different tiles, whose markers have no effects of their own."""
    rng, ids = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(n)], name="id")
    counts = rng.binomial(2, np.linspace(0.25, 0.4, p), (n, p))
    cuts = ((counts > 0) - (counts > 0).mean(axis=0)) / (counts > 0).std(axis=0)
    places = np.array([[1, 9], [3, 19], [11, 18]]) * p // 20
    y = cuts[:, places].prod(axis=2).sum(axis=1) * 16 / n**0.5 + rng.normal(size=n)
    traits = {"ldl": y, "hdl": y + rng.normal(size=n), "age": rng.normal(50, 9, n)}
    pd.DataFrame(traits | {"sex": rng.integers(2, size=n)}, ids).to_csv("traits.tsv", sep="\t")
    counts = pd.DataFrame(counts, ids).add_prefix("rs")
    write_bed(Path("a.bed"), counts, chromosome=[str(1 + j * 20 // p) for j in range(p)])
    return counts


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, small_tiles):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cmenet._report.page.write_report", lambda *given: None)  # which is slow


def start(words, before="", **environment):
    command = [sys.executable, "-c", SMALL_TILES + before + "main()", *map(str, words)]
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)


def finish(process, status=0):
    log = process.communicate()[1]
    assert process.returncode == status, log
    return log


def assert_same_results(one, other):
    assert len(pd.read_csv(Path(one, "findings.tsv"), sep="\t")) >= 2
    for name in ("findings.tsv", "candidates.tsv", "loci.tsv"):
        assert Path(one, name).read_bytes() == Path(other, name).read_bytes()


def scans_of_tiles(monkeypatch):
    """The tiles of each scan that is run from now on."""
    asked, real = [], resources.scan_tiles
    monkeypatch.setattr(
        resources, "scan_tiles", lambda *given: asked.append(given[3:5]) or real(*given)
    )
    return asked


def prepared_job():
    identity = checkpoint.stored_identity("out/checkpoint")
    with np.load("out/checkpoint/prepared.npz") as file:
        more = json.loads(file["identity"].item())
    return SharedScan.read(checkpoint.Checkpoint("out/checkpoint", identity), more).job


def tiles_of(job, asked):
    return [tile for own, tiles in asked if np.array_equal(own.levels, job.levels)
            and own.n_lead == job.n_lead for tile in tiles]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("screened", [False, True])
def test_three_unlike_jobs_give_the_findings_of_one_run(screened, run, monkeypatch):
    write_study(6000 if screened else 300)
    with applying(SCREENED if screened else Settings()):
        assert ("Screening" in run(*ONE, "--out", "whole")) == screened
        assert "a scan of 6 tiles" in run(*ARRAY, "--prepare")
        assert os.listdir("out") == ["checkpoint"]
        job = prepared_job()
        assert (job.levels < 0).any() == screened
        with monkeypatch.context() as patch:
            patch.setattr(discovery, "Genome", None)
            run(*ARRAY, "--parallel", 3, 3, "--threads", 3)
            patch.setattr(
                "cmenet._planning.task.plan_memory",
                lambda *_: resources.Budget(False, 70 * 752, 0, True),
            )
            run(*ARRAY, "--parallel", 1, 3, "--threads", 2)
        Path("elsewhere").mkdir()
        for path in Path().glob("a.*"):
            shutil.copy(path, "elsewhere")
        moved = ["discover", "elsewhere/a.bed", *ARRAY[2:], "--memory-limit", "400MiB"]
        other_cpu = {"CMENET_BACKEND": "portable", "OPENBLAS_CORETYPE": "Nehalem"}
        finish(start([*moved, "--parallel", 2, 3], **other_cpu))
        asked = scans_of_tiles(monkeypatch)
        monkeypatch.setattr(fitting, "fit_null", None)
        assert "have scanned all 6 tiles" in run(*ARRAY, "--resume", "--threads", 2)
    assert tiles_of(job, asked) == [] and not Path("out/checkpoint").exists()
    assert_same_results("whole", "out")
    assert "nothing for a job to do" in run(*ARRAY, "--parallel", 1, 3, status=1)


@pytest.mark.slow
def test_jobs_that_are_killed_repeated_or_missing_do_no_harm(run, monkeypatch):
    write_study()
    run(*ONE, "--out", "whole")
    for _ in range(2):
        run(*ARRAY, "--prepare")
    finish(start([*ARRAY, "--parallel", 1, 3], KILLED_AFTER_A_TILE), -signal.SIGKILL)
    for twin in [start([*ARRAY, "--parallel", 2, 3]) for _ in range(2)]:
        finish(twin)
    assert "of which 2 were saved" in run(*ARRAY, "--parallel", 2, 3, "--force")
    run(*ARRAY, "--prepare")
    assert "use --resume" in run(*ARRAY, status=1)
    job, asked = prepared_job(), scans_of_tiles(monkeypatch)
    assert "jobs: 1, 3 of 3. This run scans the 3 of 6" in run(*ARRAY, "--resume")
    assert len(tiles_of(job, asked)) == 3
    assert_same_results("whole", "out")


def test_the_last_step_takes_the_stored_scan_for_its_own_plan(run, monkeypatch):
    write_study(p=40)
    run(*ARRAY, "--prepare")
    assert "Its tiles: 0 of 1" in run(*ARRAY, "--parallel", 2, 2)
    run(*ARRAY, "--parallel", 1, 2)
    job, asked, real = prepared_job(), scans_of_tiles(monkeypatch), pair_scans.pair_job

    def other_digits(*given):
        return replace(planned := real(*given), floor=planned.floor * (1 + 1e-12))

    monkeypatch.setattr(pair_scans, "pair_job", other_digits)
    run(*ARRAY, "--resume")
    assert tiles_of(job, asked) == [] and len(pd.read_csv("out/findings.tsv", sep="\t")) == 3


def test_other_data_options_and_parts_are_refused(run):
    counts = write_study(p=40)
    assert "first run this command with --prepare" in run(*ARRAY, "--parallel", 1, 2, status=1)
    for words, message in [
        (["--parallel", 3, 2], "K from 1 to N"),
        (["--parallel", 1, 2, "--prepare"], "not both"),
        (["--prepare", "--no-pairs"], "--no-pairs leaves out"),
    ]:
        assert message in run(*ARRAY, *words, status=1)
    assert not Path("out").exists()
    run(*ARRAY, "--prepare")
    steps = ["--parallel", 1, 2], ["--resume"], ["--prepare"]
    for words, name in [
        (["--trait", "hdl"], "trait"),
        (["--fdr", 0.05], "the error rate"),
        (["--no-screen"], "screen"),
        (["--findings-coding", "panel"], "findings_coding"),
    ]:
        for step in steps:
            assert f"differs in {name}" in run(*ARRAY, *words, *step, status=1)
    for step in (["--prepare"], ["--parallel", 1, 1]):
        run(*ONE, "--trait", "hdl", "--out", "other", *step)
    stranger = shutil.copy(next(Path("other/checkpoint").glob("scans-*")), "out/checkpoint")
    assert Path(stranger).name in run(*ARRAY, "--resume", status=1)
    os.remove(stranger)
    # The carriers stay the same.
    counts.loc[counts["rs0"].idxmax(), "rs0"] = 1
    write_bed(Path("a.bed"), counts)
    for step in steps:
        assert "differs in the calls" in run(*ARRAY, *step, status=1)
    run(*ARRAY, "--prepare", "--force")
    assert "No job has saved a tile" in run(*ARRAY, "--resume")


def test_a_damaged_scan_is_refused_and_a_full_disk_fails_the_job(run, monkeypatch):
    write_study(p=40)
    run(*ARRAY, "--prepare")
    with np.load(path := "out/checkpoint/prepared.npz") as file:
        arrays = dict(file)
    for change, message in [({"scan_top": 1}, "checksum"), ({"format_version": 2}, "upgrade")]:
        np.savez(path, **arrays | change)
        assert message in run(*ARRAY, "--parallel", 1, 1, status=1)
    os.remove(path)
    run(*ARRAY, "--prepare")

    def full(*given):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(checkpoint, "write_document", full)
    assert "No space left" in run(*ARRAY, "--parallel", 1, 1, status=1)


@pytest.mark.parametrize("tight_step", ["--prepare", "--resume"])
def test_the_route_is_that_of_the_first_step(tight_step, run, monkeypatch):
    write_study(p=40)
    real = resources.plan_memory

    def step(*words, tight, status=0):
        with monkeypatch.context() as patch:
            if tight:
                patch.setattr(resources, "plan_memory", lambda *_: replace(real(*_), spare_bytes=0))
            return run(*words, status=status)

    tight_first = tight_step == "--prepare"
    step(*ONE, "--out", "whole", tight=tight_first)
    step(*ARRAY, "--prepare", tight=tight_first)
    run(*ARRAY, "--parallel", 1, 1)
    if not tight_first:
        assert "as much as --prepare had" in step(*ARRAY, "--resume", tight=True, status=1)
    assert ("is approximated" in run(*ARRAY, "--resume")) == tight_first
    assert_same_results("whole", "out")


def test_several_traits(run):
    write_study(p=40)
    several = [*SEARCH, "--trait", "ldl,hdl", "--threads", 1, "--out"]
    run(*several, "whole")
    assert "with --prepare" in run(*several, "out", "--parallel", 1, 1, status=1)
    run(*several, "out", "--prepare")
    run(*several, "out", "--parallel", 1, 1)
    assert sorted(os.listdir("out")) == ["hdl", "ldl"]
    assert run(*several, "out", "--resume").count("have scanned all") == 2
    for trait in ("ldl", "hdl"):
        assert_same_results(f"whole/{trait}", f"out/{trait}")


def test_the_released_array_is_finished(run):
    """It is after --prepare and --parallel 1 1."""
    study = ["discover", RELEASED / "panel-v1.h5", "--pheno", RELEASED / "trait-v1.csv"]
    shutil.copytree(RELEASED / "prepared-v1", "out/checkpoint")
    assert isinstance(prepared_job(), PairJob)
    run(*study, "--trait", "y", "--out", "whole")
    assert "another scan" not in run(*study, "--trait", "y", "--out", "out", "--resume")
    found, expected = (pd.read_csv(f"{out}/findings.tsv", sep="\t") for out in ("out", "whole"))
    assert len(found)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.slow
def test_the_manuals_slurm_script(run):
    Panel.from_array(write_study()).save("panel.h5")
    manual = (ROOT / "docs/large-data.md").read_text("utf-8")
    script = re.search(r"^```bash\n(.*?)^```", manual, re.MULTILINE | re.DOTALL)[1]
    Path("bin").mkdir()
    for name, text in [("sbatch", SBATCH), ("cmenet", f"#!{sys.executable}\n{SMALL_TILES}main()")]:
        Path("bin", name).write_text(text)
        Path("bin", name).chmod(0o755)
    start = 'exec 2>&1; export PATH="$PWD/bin:$PATH" PYTHONPATH="$2"\n'
    assert "have scanned all 6 tiles" in tool("bash", "-c", start + script, "submit", 2, ROOT)
    run(*re.search(r'search="cmenet (.*)"', script)[1].split(), "--out", "whole")
    assert_same_results("whole", "ldl")
    assert Path("whole/hubs.tsv").read_bytes() == Path("ldl/hubs.tsv").read_bytes()
