"""Damaged input, absurd input, and fits that run side by side."""

import json
import multiprocessing
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from joblib import Parallel, delayed
from threadpoolctl import threadpool_info

from cmenet import CMENet, CMENetCV, load, open_panel, simulate
from cmenet._readers.sample_table import read_sample_table
from cmenet._runtime.errors import InputError
from cmenet._scan import checkpoint
from tests.support.files import (
    cohort,
    tool,
    write_bed,
    write_cross,
    write_hapmap,
    write_marker_rows,
    write_tassel,
)
from tests.support.fuzzing import altered, fuzz, text
from tests.support.paths import RELEASED

SCRAPS = [
    b"",
    b"\n",
    b"\r",
    b",",
    b";",
    b"\t",
    b" ",
    b'"',
    b"\0",
    b"\xff\xfe",
    b"1e999",
    b"-",
    b"#",
    b"sep=",
    b"9" * 30,
]


def mangled(content, rng):
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(content) + 1)
        content = (
            content[:start]
            + rng.choice(SCRAPS)
            + content[start + rng.choice([0, 1, 1, 5, 40, 10**6]) :]
        )
    return content


@pytest.mark.parametrize(
    "read",
    [
        lambda path: open_panel(path, exclude=["höhe"]).markers,
        lambda path: read_sample_table(path, ["höhe"]).values("höhe"),
    ],
)
def test_fuzzed_tables(tmp_path, read):
    def attempt(rng):
        (tmp_path / "a.txt").write_bytes(mangled(text(rng.choice(",; \t")).encode(), rng))
        read(tmp_path / "a.txt")

    fuzz(attempt)


def test_fuzzed_plink_tables(tmp_path):
    bed = write_bed(tmp_path / "a.bed", cohort(9, 4)[0])
    clean = {path: path.read_bytes() for path in (bed.with_suffix(".bim"), bed.with_suffix(".fam"))}

    def attempt(rng):
        spoiled = rng.choice(list(clean))
        for path, content in clean.items():
            path.write_bytes(mangled(content, rng) if path == spoiled else content)
        open_panel(bed).to_array()

    fuzz(attempt)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spoiled",
    ["a.hmp.txt", "a.csv", "a.ped", "a.map", "a.tped", "a.traw", "a.bgen", "a.sample", "a.vcf"],
)
def test_fuzzed_genotype_files(tmp_path, spoiled):
    counts, y = cohort(9, 6)
    source = [
        "--bfile",
        write_bed(tmp_path / "a.bed", counts).with_suffix(""),
        "--out",
        tmp_path / "a",
    ]
    for export in (["ped"], ["tped"], ["Av"], ["bgen-1.2"], ["vcf", "vcf-dosage=DS-only"]):
        tool("plink2", *source, "--export", *export)
    write_hapmap(tmp_path / "a.hmp.txt", counts)
    write_cross(tmp_path / "a.csv", counts, y)
    path, clean = tmp_path / spoiled, (tmp_path / spoiled).read_bytes()

    def attempt(rng):
        flipped = bytearray(clean)
        flipped[rng.randrange(len(clean))] ^= 1 << rng.randrange(8)
        path.write_bytes(rng.choice([mangled(clean, rng), bytes(flipped)]))
        open_panel(path, geno=0.9, hwe=1e-9, prune_r2=0.99).to_array()

    fuzz(attempt)


@pytest.mark.slow
@pytest.mark.parametrize("spoiled", ["rows.csv", "tassel.txt", "turned.csv", "map.csv", "sex.csv"])
def test_fuzzed_breeders_files(tmp_path, spoiled):
    counts, y = cohort(9, 6)
    write_marker_rows(tmp_path / "rows.csv", counts)
    write_tassel(tmp_path / "tassel.txt", counts)
    cross = write_cross(tmp_path / "turned.csv", counts, y, ("A", "H", "B", "C"))
    rows = [line.split(",") for line in cross.read_text().splitlines()]
    cross.write_text("".join(",".join(column) + "\n" for column in zip(*rows, strict=True)))
    (tmp_path / "map.csv").write_text("snp,chr,pos\n" + "".join(f"{m},X,5\n" for m in counts))
    (tmp_path / "sex.csv").write_text("id,sex\n" + "".join(f"{s},M\n" for s in y.index))
    path, clean = tmp_path / spoiled, (tmp_path / spoiled).read_bytes()
    beside = {"map.csv": {"marker_map": path}, "sex.csv": {"sex": path}}.get(spoiled, {})

    def attempt(rng):
        path.write_bytes(mangled(clean, rng))
        open_panel(tmp_path / "rows.csv" if beside else path, **beside).to_array()

    fuzz(attempt)


def test_fuzzed_models(tmp_path):
    document, panel = (
        json.loads((RELEASED / "model-v1.json").read_text()),
        open_panel(RELEASED / "panel-v1.h5"),
    )

    def attempt(rng):
        content = json.dumps(altered(document, rng)).encode()
        (tmp_path / "m.json").write_bytes(mangled(content, rng) if rng.random() < 0.1 else content)
        assert np.isfinite(load(tmp_path / "m.json").predict(panel)).all()

    fuzz(attempt)


def test_fuzzed_checkpoints(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", 0)
    X, y, _ = simulate(50, 5, random_state=0)
    model = CMENet(checkpoint=tmp_path, lambda_sibling=9)
    expected = model.fit(X, y).objective_
    clean = {path: json.loads(path.read_text()) for path in sorted(tmp_path.iterdir())}

    def attempt(rng):
        spoiled = rng.choice(list(clean))
        for path, document in clean.items():
            path.write_text(json.dumps(altered(document, rng) if path == spoiled else document))
        assert model.fit(X, y).objective_ == expected

    fuzz(attempt)


def test_fuzzed_store_metadata(tmp_path):
    def attempt(rng):
        (tmp_path / "a.h5").write_bytes((RELEASED / "panel-v1.h5").read_bytes())
        with h5py.File(tmp_path / "a.h5", "r+") as file:
            name = rng.choice(
                ["settings", "settings", "variants/name", "markers/coding", "samples/column1"]
            )
            content = file.pop(name)[()].tobytes()
            content = (
                json.dumps(altered(json.loads(content), rng)).encode()
                if name == "settings"
                else mangled(content, rng)
            )
            file[name] = np.frombuffer(content, np.uint8)
            file[name].attrs["crc32"] = zlib.crc32(content)
        open_panel(tmp_path / "a.h5").to_array()

    fuzz(attempt)


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_absurd_sizes_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "|i1", "fortran_order": False, "shape": (10**12, 9)}
        )
    (tmp_path / "a.h5").write_bytes((RELEASED / "panel-v1.h5").read_bytes())
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["bits"]
        file.create_dataset("bits", (12, 2, 10**12), "<u8", chunks=(1, 1, 8))
    program = """
import resource, numpy, pytest, cmenet
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for name in ("a.npy", "a.h5"):
    pytest.raises(ValueError, cmenet.open_panel, name).match(name)
pytest.raises(ValueError, cmenet.Panel.from_array, numpy.broadcast_to(1, (10**12, 2))).match("takes 1 to")
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == 0


def test_an_endless_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("cmenet._readers.text.MAX_LINE_CHARACTERS", 1000)
    (tmp_path / "a.csv").write_text("a,b\n" + "1," * 200_000)
    with pytest.raises(InputError, match="line 2: longer than"):
        open_panel(tmp_path / "a.csv")


def fit_from_store(seed):
    panel = open_panel(RELEASED / "panel-v1.h5")
    y = cohort()[1].to_numpy() + np.random.default_rng(seed).normal(size=len(panel))
    return CMENetCV(n_jobs=2, selection="ebic").fit(panel, y).predict(panel).tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This process.*is multi-threaded")
def test_fits_from_threads_under_joblib_and_after_a_fork():
    expected, blas = list(map(fit_from_store, range(4))), threadpool_info()
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(fit_from_store, range(4), timeout=120)) == expected
    assert threadpool_info() == blas
    assert Parallel(2, timeout=120)(delayed(fit_from_store)(seed) for seed in range(4)) == expected
    with multiprocessing.get_context("fork").Pool(2) as children:
        assert children.map_async(fit_from_store, range(4)).get(120) == expected


def test_heavy_libraries_load_only_when_needed():
    program = """
import sys
from cmenet._cli.main import cli
cli(["--help"], standalone_mode=False)
assert "numpy" not in sys.modules
from cmenet import *
assert not {"dask", "distributed", "h5py", "matplotlib"} & set(sys.modules)
"""
    assert (
        subprocess.run([sys.executable, "-c", program], stdout=subprocess.DEVNULL).returncode == 0
    )
