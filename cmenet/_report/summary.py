"""The summary of an analysis or of a model."""

from cmenet._report.empty import power_lines
from cmenet._report.hubs import hub_lines
from cmenet._report.modifiers import modifier_lines
from cmenet._report.templating import template
from cmenet._report.verdict import finding_blocks, verdict, worded
from cmenet._tables.result import TraitResult
from cmenet._tables.words import Row, as_text


def finding_summary(result: TraitResult) -> list[list[str]]:
    """Paragraphs, each a list of lines."""
    warnings = [f"Warning: {text}" for text in result.facts.warnings]
    return [
        [verdict(result.findings), *warnings],
        *finding_blocks(result.findings, result.family),
        hub_lines(result.findings),
        modifier_lines(result),
        power_lines(result),
    ]


def finding_values(result: TraitResult) -> Row:
    """What the notebook's table and the report both show."""
    findings = [] if result.findings is None else worded(result.findings.established)
    return {
        "verdict": verdict(result.findings),
        "warnings": result.facts.warnings,
        "findings": findings,
        "hub_lines": hub_lines(result.findings),
    }


class Summary(str):
    """An analysis or a fitted model in words, as its `summary` method returns it.

    It is a `str` that shows without quotes at a prompt, and as a table in a notebook. The findings
    come first. A model's goes on with the selected effects, and with how it was chosen.

    Examples
    --------
    >>> import cmenet
    >>> X, y, _ = cmenet.simulate(400, 10, n_groups=1, group_size=1, random_state=0)
    >>> cmenet.CMENetCV().fit(X, y).summary().splitlines()[0]
    'Of the pairs of markers searched, 1 is established, at an error rate of 5% for the whole search.'
    """

    _values: Row

    @classmethod
    def of(cls, blocks: list[list[str]], values: Row) -> "Summary":
        summary = cls(as_text(blocks))
        summary._values = values
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return template("summary.html").render(self._values)
