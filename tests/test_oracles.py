"""A test that needs an outside program skips without it, except where that is promised."""

import pytest

from tests.support.files import tool


@pytest.mark.parametrize("promised", [False, True])
def test_an_absent_program_skips_unless_it_is_promised(promised, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CMENET_ORACLE_PATH", raising=False)
    if promised:
        monkeypatch.setenv("CMENET_ORACLE_PATH", str(tmp_path))
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match="gemma is not") as end:
        tool("gemma")
    assert end.type is (pytest.fail.Exception if promised else pytest.skip.Exception)
