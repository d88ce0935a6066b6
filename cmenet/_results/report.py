"""report.html: one file that needs no network."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence

from matplotlib import rc_context
from matplotlib.figure import Figure

from cmenet._results import plots
from cmenet._results.findings import ESTABLISHED
from cmenet._results.model import Model
from cmenet._results.summary import page_values, standing, strongest_first
from cmenet._results.verdict import additive_part, worded
from cmenet._results.words import Row, marker_roles, records, template, versions
from cmenet._runtime.files import atomic_path
from cmenet._runtime.types import Axes, PathLike

MOST_CARDS, MOST_PAIRS = 6, 15  # about two screens; the tables beside the report have them all


def _image(
    draw: Callable[..., Axes], *arguments: object, size: tuple[float, float] = (5.4, 4.4)
) -> str:
    """An SVG inside an img element, where nothing in it can run. The browser draws its text."""
    figure, buffer = Figure(size, layout="constrained"), io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "cmenet"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw(*arguments, figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _card(model: Model, row: Row) -> Row:
    image = _image(plots.plot_effect, model, row["effect"], size=(5.2, 3.0))
    if "parent" not in marker_roles(row):
        return row | {"image": image}
    cells = records(model.cells(row["effect"]))
    sides = [
        {
            "label": plus["condition_label"],
            "difference": plus["mean"] - minus["mean"],
            "margin": 1.96 * math.hypot(plus["std_error"], minus["std_error"]),
            "n": plus["n"] + minus["n"],
        }
        for minus, plus in (cells[:2], cells[2:4])
    ]
    return row | {
        "hidden": any(math.isnan(cell["n"]) for cell in cells),
        "sides": sides[::-1] if row["level"] == "+" else sides,
        "minus": cells[0]["parent_label"],
        "plus": cells[1]["parent_label"],
        "image": image,
    }


def write_report(
    path: PathLike, model: Model, trait: str, options: Mapping[str, object], notes: Sequence[str]
) -> None:
    effects = records(strongest_first(model))
    cmes = [row for row in effects if row["condition"] is not None]
    unproven = [row for row in cmes if row.get("evidence") != ESTABLISHED]
    findings = model.findings
    established = [] if findings is None else worded(findings.established)
    tuned = (
        {"Coefficient path": plots.plot_path, "Settings tried": plots.plot_cv}
        if model.tables.search is not None
        else {}
    )
    network_size = 10, 0.8 + 0.25 * min(len(cmes), plots.MOST_ARROWS)
    page = template("report.html").render(
        page_values(model),
        trait=trait,
        finding_cards=[_card(model, row) for row in established[:MOST_CARDS]],
        additive_part=findings and additive_part(findings),
        loci=findings and records(findings.loci.head(MOST_PAIRS)),
        linked=findings and records(findings.linked.head(MOST_PAIRS)),
        n_cmes=len(unproven),
        cards=[_card(model, row) | {"standing": standing(row)} for row in unproven[:MOST_CARDS]],
        network=cmes and _image(plots.plot_network, model, size=network_size),
        plots={name: _image(draw, model) for name, draw in tuned.items()},
        pairs=records(model.tables.pair_stability.head(MOST_PAIRS))
        if model.tables.pair_stability is not None
        else [],
        family=model.family.name,
        intercept=None if model.family.timed else model.intercept,
        covariates=records(
            model.covariates[~model.covariates["covariate"].isin(model.facts.private_covariates)]
        ),
        notes=notes,
        measure=model.measure,
        plotted="Kaplan–Meier curves"
        if model.family.timed
        else f"the plain {model.measure}, with 95% intervals",
        options={
            name: (", ".join(map(str, value)) if isinstance(value, list) else str(value))[:500]
            for name, value in options.items()
            if value not in (None, (), [])
        },
        versions=versions(),
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
