import re

import click
import pytest

from cmenet._cli.main import cli


@pytest.mark.parametrize("command", ["discover", "fit", "replicate", "scan"])
def test_every_option_has_a_section_and_the_needed_ones_come_first(run, command):
    _, *parts = re.split(r"^(\w[\w ]+):$", run(command, "--help"), flags=re.MULTILINE)
    sections = {
        title: re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
        for title, text in zip(parts[::2], parts[1::2], strict=True)
    }
    first = next(iter(sections.values()))
    assert {"--trait", "--pheno", "--out"} <= set(first) and len(first) < 8
    assert len(sections["The run"]) <= 6 and max(map(len, sections.values())) <= 12
    options = [each for each in cli.commands[command].params if isinstance(each, click.Option)]
    assert sum(map(len, sections.values())) == len(options) + 1
