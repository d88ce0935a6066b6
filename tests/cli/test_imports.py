"""What the commands load."""

import subprocess
import sys

from tests.support.large_study import fit_command


def loaded_by(*command):
    program = "import sys\nfrom cmenet._cli.main import cli\ncli(standalone_mode=False)\nprint(*sys.modules)"
    words = [sys.executable, "-c", program, *map(str, command)]
    return set(
        subprocess.run(words, capture_output=True, text=True, check=True)
        .stdout.splitlines()[-1]
        .split()
    )


def test_a_scan_loads_no_part_of_scipy_that_is_slow_to_load(large_store):
    loaded = loaded_by("scan", *fit_command(large_store, None)[1:-2])
    assert (
        "cmenet._core" in loaded and not {"scipy.linalg", "scipy.sparse", "scipy.special"} & loaded
    )


def test_discover_writes_a_report_with_no_solver_and_no_tuning(large_store, tmp_path):
    loaded = loaded_by("discover", *fit_command(large_store, tmp_path)[1:])
    assert "cmenet._findings.search" in loaded and not {"sklearn", "dask", "distributed"} & loaded
    assert not {"cmenet._penalised", "cmenet._descent", "cmenet._explicit"} & loaded
    assert "The genome, with" in (tmp_path / "report.html").read_text("utf-8")
