import json
import os
import pickle
import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from sklearn.base import clone

from cmenet import (
    CMENet,
    CMENetClassifierCV,
    CMENetCV,
    Panel,
    load,
    open_panel,
    scan,
    simulate,
    simulate_cohort,
)
from cmenet._design import budget, checkpoint, resources
from cmenet._runtime.cgroups import cgroup_cpus, cgroup_limit
from cmenet._runtime.files import atomic_path
from cmenet._runtime.memory import parse_size

from . import reference
from .files import cohort, write_bed

X, y, truth = simulate(6000, 300, n_groups=2, coef=0.4, rho=0.2, random_state=0)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("scale") / "panel.h5"
    Panel.from_array(pd.DataFrame(X, [f"s{i}" for i in range(len(X))]).add_prefix("x")).save(path)
    pd.DataFrame({"id": [f"s{i}" for i in range(len(X))], "y": y}).to_csv(
        path.with_suffix(".csv"), index=False
    )
    return path


@pytest.fixture(scope="module")
def in_memory():
    model = CMENetCV().fit(X, y)
    assert model.effects_["effect"].tolist() == truth["effect"].tolist()
    return model


def fit_command(store, out):
    return ["fit", store, "--pheno", store.with_suffix(".csv"), "--trait", "y", "--out", out]


def assert_same_model(model, other):
    np.testing.assert_array_equal(model.coef_.indices, other.coef_.indices)
    np.testing.assert_allclose(model.coef_.data, other.coef_.data, rtol=1e-9)
    assert model.objective_ == pytest.approx(other.objective_, rel=1e-12)
    np.testing.assert_allclose(model.findings_["p_value"], other.findings_["p_value"], rtol=1e-6)


@pytest.fixture
def starved(monkeypatch):
    """Room for 70 markers, so that a scan takes five blocks and the cache keeps turning over."""
    return lambda: monkeypatch.setattr(
        resources, "plan_memory", lambda *_: budget.Budget(False, 70 * 752, 0, True)
    )


def test_a_fit_from_disk_is_the_fit_in_memory(store, in_memory, starved):
    options = {"covariates": X[:, 7] + np.arange(6000) % 3, "y": y > 0}
    logistic, listed = CMENetClassifierCV().fit(X, **options), scan(X, y)
    starved()
    assert_same_model(CMENetCV().fit(open_panel(store), y), in_memory)
    assert_same_model(CMENetClassifierCV().fit(open_panel(store), **options), logistic)
    pd.testing.assert_frame_equal(scan(open_panel(store), y), listed)


class DiesOnce(WorkerPlugin):
    """Kills the first worker that starts on a tile."""

    def __init__(self, flag):
        self.flag = flag

    def transition(self, key, start, finish, **details):
        if "scan_tile" in str(key) and finish == "executing":
            try:
                self.flag.touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)


def test_a_cluster_gives_the_same_model_even_if_a_worker_dies(store, in_memory, tmp_path, run):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options, local_directory=tmp_path) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert_same_model(clone(CMENetCV(client=client)).fit(X, y), in_memory)
        pd.testing.assert_frame_equal(
            scan(X, y, conditions=[3], client=client), scan(X, y, conditions=[3])
        )
        client.register_plugin(DiesOnce(tmp_path / "died"))
        run(
            *fit_command(store, tmp_path / "out"),
            "--scheduler",
            cluster.scheduler_address,
        )
    assert (tmp_path / "died").exists()
    assert_same_model(load(tmp_path / "out/model.json"), in_memory)


def test_a_scan_waits_for_queued_workers_and_checks_their_version(tmp_path, monkeypatch):
    options = {
        "processes": False,
        "protocol": "tcp://",
        "dashboard_address": None,
        "local_directory": tmp_path,
    }
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False, timeout=2) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=1000)
        pd.testing.assert_frame_equal(scan(X[:, :9], y, client=client), scan(X[:, :9], y))
        monkeypatch.setattr("cmenet._design.cluster.__version__", "0.0")
        with pytest.raises(ValueError, match=r"workers have cmenet .*, but this is 0\.0"):
            scan(X[:, :9], y, client=client)


KILLED_IN_THE_FOURTH_SCAN = """
import os, signal
from cmenet._cli.main import main
from cmenet._design import checkpoint, resources
checkpoint.SECONDS_BETWEEN_WRITES, real, calls = 0, resources.scan_block, []
def scan_block(*arguments):
    calls.append(None)
    if len(calls) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments)
resources.scan_block = scan_block
main()
"""


def test_a_killed_run_resumes(store, in_memory, tmp_path, run, monkeypatch):
    command = fit_command(store, tmp_path)
    assert (
        subprocess.run([sys.executable, "-c", KILLED_IN_THE_FOURTH_SCAN, *command]).returncode
        == -signal.SIGKILL
    )
    assert "use --resume" in run(*command, status=1)
    assert "differs in random_state" in run(*command, "--resume", "--seed", 1, status=1)
    calls, real = [], resources.scan_block
    monkeypatch.setattr(
        resources, "scan_block", lambda *arguments: calls.append(None) or real(*arguments)
    )
    run(*command, "--resume")
    assert_same_model(load(tmp_path / "model.json"), in_memory)
    assert len(calls) == in_memory._model.facts.n_scans - 3
    assert not (tmp_path / "checkpoint").exists()


def test_a_checkpoint_is_tied_to_its_data_and_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", 0)
    model = CMENet(checkpoint=tmp_path).fit(X[:, :20], y)
    with pytest.raises(ValueError, match="differs in genotypes, trait"):
        model.fit(X[:, 1:21], -y)
    part = next(tmp_path.glob("scans-*.json"))
    document = json.loads(part.read_text())
    for change, message in [({"scans": {}}, "checksum"), ({"format_version": 2}, "upgrade")]:
        part.write_text(json.dumps(document | change))
        with pytest.raises(ValueError, match=message):
            model.fit(X[:, :20], y)


def test_a_limit_that_is_too_small_names_one_that_does(store, tmp_path, run):
    command = fit_command(store, tmp_path / "out")
    least = re.search(
        r"smallest that would do is (\d+MiB)", run(*command, "--memory-limit", "50MB", status=1)
    )[1]
    assert "Searching 179,700 effects" in run(*command, "--memory-limit", least, "--dry-run")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "size"), [("2GB", 2 * 10**9), ("512MiB", 2**29), ("1.5 g", 3 * 2**29), (1000, 1000)]
)
def test_sizes(text, size):
    assert parse_size(text) == size


def test_the_least_cgroup_limit_counts(tmp_path):
    (tmp_path / "job/step").mkdir(parents=True)
    for name, text in [
        ("self", "0::/job/step\n"),
        ("job/memory.max", "1000\n"),
        ("job/step/memory.max", "max\n"),
    ]:
        (tmp_path / name).write_text(text)
    assert cgroup_limit(tmp_path / "self", tmp_path) == 1000
    (tmp_path / "job/step/memory.high").write_text("900\n")
    assert cgroup_limit(tmp_path / "self", tmp_path) == 900


@pytest.mark.parametrize(
    ("files", "cpus"),
    [
        (
            {
                "self": "0::/job/step",
                "job/cpu.max": "250000 100000",
                "job/step/cpu.max": "max 100000",
            },
            3,
        ),
        (
            {
                "self": "4:cpu,cpuacct:/job",
                "cpu/job/cpu.cfs_quota_us": "50000",
                "cpu/job/cpu.cfs_period_us": "100000",
            },
            1,
        ),
        (
            {
                "self": "4:cpu:/job",
                "cpu/job/cpu.cfs_quota_us": "-1",
                "cpu/job/cpu.cfs_period_us": "100000",
            },
            np.inf,
        ),
    ],
)
def test_the_quota_of_the_jobs_own_group_counts(tmp_path, files, cpus):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_cpus(tmp_path / "self", tmp_path) == cpus


def test_a_worker_takes_its_own_copy_of_a_store_and_no_other(tmp_path):
    path = tmp_path / "a.h5"
    Panel.from_array(X[:, :5]).save(path)
    panel = open_panel(path)
    panel.to_array()
    sent = pickle.dumps(panel)
    os.utime(path, (0, 0))
    np.testing.assert_array_equal(pickle.loads(sent).to_array(), X[:, :5])
    Panel.from_array(X[::-1, :5]).save(path)
    with pytest.raises(ValueError, match="a worker has another file"):
        pickle.loads(sent).to_array()


def test_every_worker_is_asked_for_its_version_and_for_the_file(tmp_path):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        counts, trait = cohort()
        beds = [
            write_bed(tmp_path / "a.bed", counts.iloc[:, :5]),
            write_bed(tmp_path / "b.bed", counts.iloc[::-1, 5:]),
        ]
        panel = open_panel(beds)
        pd.testing.assert_frame_equal(scan(panel, trait, client=client), scan(panel, trait))
        client.run(
            exec,
            "import cmenet._panel.calls as c; c.FileCalls._current_stamp = lambda self: open('absent.bed')",
        )
        with pytest.raises(ValueError, match="dask worker on .* cannot open absent.bed"):
            scan(panel, trait, client=client)
        client.run(
            exec, "import cmenet; cmenet.__version__ = '9.9'", workers=list(client.nthreads())[:1]
        )
        for _ in range(4):
            with pytest.raises(ValueError, match="have cmenet 9.9"):
                scan(X[:200, :5], y[:200], client=client)


def test_a_checkpoint_of_another_kind_of_cpu_says_so(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", 0)
    for warned in (False, False, True):
        if warned:
            monkeypatch.setattr(checkpoint, "blas_kernels", lambda: ["openblas Other"])
        CMENet(checkpoint=tmp_path).fit(X[:200, :9], y[:200])
        assert ("another kind of CPU" in caplog.text) == warned


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_import_leaves_nothing_for_long(store, tmp_path, run, number):
    program = f"""
import os
from cmenet._cli.main import main
from cmenet._panel import store
store._put_table = lambda *_: os.kill(os.getpid(), {number.value})
main()
"""
    target = tmp_path / "a.h5"
    assert subprocess.run([sys.executable, "-c", program, "import", store, target]).returncode
    assert len(list(tmp_path.iterdir())) == 2 * (number == signal.SIGKILL)  # and its lock
    with atomic_path(target) as other:  # a writer that lives
        run("import", store, target)
        assert set(tmp_path.iterdir()) == {target, other, other.with_suffix(".lock.partial")}


def test_max_markers_certifies_the_best_markers_only(caplog):
    few = X[:, :25]
    trait = few[:, 3] * (few[:, 9] == 1) + 0.5 * few[:, 9] + y
    best = np.argsort(-np.abs(reference.scores(few, trait)[:25]))[:6]
    _, parent, condition = reference.explicit(few)
    model = CMENetCV(max_markers=6).fit(few, trait)
    reference.assert_stationary(model, few, trait, np.isin(parent, best) & np.isin(condition, best))
    assert "x3|x9+" in model.effects_["effect"].tolist() and "covers only" in caplog.text


def test_max_parents_searches_the_best_parents_under_every_condition():
    few = X[:, :25]
    trait = few[:, 3] * (few[:, 9] == 1) + y
    best = np.argsort(-np.abs(reference.scores(few, trait)[:25]))[:2]
    _, parent, condition = reference.explicit(few)
    model = CMENetCV(max_parents=2).fit(few, trait)
    reference.assert_stationary(model, few, trait, np.isin(parent, best) | (parent == condition))
    assert "x3|x9+" in set(model.effects_["effect"]) & set(model.findings_["effect"])
    assert "only the CMEs of the 2 parents" in model.summary()
    assert set(scan(few, trait, 500, max_parents=2).dropna()["parent"]) == {f"x{j}" for j in best}
    assert "only" not in CMENetCV(max_parents=25).fit(few, trait).summary()


def test_a_long_search_is_told_of_max_parents(monkeypatch, caplog):
    monkeypatch.setattr(resources, "LONG_SEARCH", 0)
    monkeypatch.setattr(resources, "SUGGESTED_PARENTS", 10)
    with caplog.at_level("INFO", "cmenet"):
        scan(X, y)
    assert "With max_parents=10 (--max-parents) it would take roughly" in caplog.text


def test_where_scans_are_costly_a_polygenic_fit_makes_few_and_stays_certified(monkeypatch):
    panel, trait, planted = simulate_cohort(
        20_000, 40, n_causes=30, n_cmes=2, cme_share=0.01, block_size=2, random_state=0
    )
    options = {"min_count": 0, "error_rate": None}
    usual = CMENetCV(**options).fit(panel, trait)
    monkeypatch.setattr("cmenet._tuning.search.COSTLY_SCAN", 0)
    sparing = CMENetCV(**options).fit(panel, trait)
    reference.assert_stationary(sparing, panel.to_array(), trait)
    assert sparing._model.facts.n_scans <= 3 < usual._model.facts.n_scans  # two are of few parents
    assert set(planted["parent"]) <= set(
        sparing.effects_.dropna(subset="condition")[["parent", "condition"]].to_numpy().ravel()
    )
    assert sparing.score(panel, trait) == pytest.approx(usual.score(panel, trait), abs=0.003)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("linked", [False, True])
def test_deferred_scans_lose_nothing_near_the_limit_and_one_is_of_all_pairs(
    monkeypatch, seed, linked
):
    rng, n, p = np.random.default_rng(seed), 20_000, 400
    flips = rng.random((n, p)) < np.where(linked & (np.arange(p) % 10 > 0), 0.1, 0.5)
    signs = 1 - 2 * (flips.cumsum(axis=1, dtype=np.int8) % 2)
    cmes = [(7, 300, 1), (7, 91, -1), (52, 64, 1), (233, 64, 1), (399, 5, -1)]
    eta = signs[:, 120] + sum(signs[:, j] * (signs[:, k] == level) for j, k, level in cmes)
    panel, trait = Panel.from_array(signs), rng.normal(11 / n**0.5 * eta)
    usual, sizes, scan_all = CMENetCV().fit(panel, trait), [], resources.Resources.scan
    monkeypatch.setattr("cmenet._tuning.search.COSTLY_SCAN", 0)
    monkeypatch.setattr(
        resources.Resources, "scan", lambda own, job: sizes.append(job.n_lead) or scan_all(own, job)
    )
    sparing = CMENetCV().fit(panel, trait)
    ours, theirs = (
        pd.DataFrame(model.cv_results_).query("chosen")["ebic"].item() for model in (sparing, usual)
    )
    assert ours <= theirs + 2 and sizes.count(p) == 1


def test_the_commands_load_no_library_that_they_do_not_use(store, tmp_path):
    study = [str(word) for word in fit_command(store, tmp_path)[1:-2]]
    program = f"""
import sys
from cmenet._cli.main import cli
cli(["scan", *{study}], standalone_mode=False)
assert not {{"scipy.linalg", "scipy.sparse", "scipy.special"}} & set(sys.modules)
cli(["discover", *{study}, "--out", {str(tmp_path)!r}], standalone_mode=False)
assert not {{"sklearn", "matplotlib", "dask", "distributed"}} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0
