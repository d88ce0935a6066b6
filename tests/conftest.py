from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from cmenet import _core
from cmenet._findings import Settings, applying

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(params=_core.backends())
def backend(request):
    before = _core.current_backend()
    _core.use_backend(request.param)
    yield request.param
    _core.use_backend(before)


@pytest.fixture(params=["exact", "large"])
def route(request):
    """The settings of the findings, which take each route to the null model in turn."""
    settings = Settings(exact_rows=0) if request.param == "large" else Settings()
    with applying(settings):
        yield settings


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data is not in ../shared/data")
    return folder


@pytest.fixture
def run():
    """Runs the command line in this process, and checks its exit status."""
    from cmenet._cli.main import cli

    def run(*arguments, status=0):
        result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return run
