"""report.html: one file that needs no network."""

import base64
import functools
import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence

from matplotlib import rc_context
from matplotlib.figure import Figure

from cmenet._results import effect_plots, finding_plots, plots
from cmenet._results.findings import ESTABLISHED
from cmenet._results.methods import methods_paragraph
from cmenet._results.model import Model
from cmenet._results.summary import page_values, standing, strongest_first
from cmenet._results.verdict import (
    additive_part,
    adjustments,
    calibration_lines,
    relatives,
    risk_advice,
    scale_advice,
    worded,
)
from cmenet._results.words import Row, marker_roles, records, template, versions
from cmenet._runtime.files import atomic_path
from cmenet._runtime.types import Axes, PathLike

# A few screens; the tables beside the report have them all.
MOST_FINDING_CARDS, MOST_CARDS, MOST_PAIRS = 12, 6, 15
CARD_SIZE = 5.2, 3.3


def image(
    draw: Callable[..., Axes], *arguments: object, size: tuple[float, float] = (5.4, 4.4)
) -> str:
    """An SVG inside an img element, where nothing in it can run. The browser draws its text."""
    figure, buffer = Figure(size, layout="constrained"), io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "cmenet"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw(*arguments, axes := figure.subplots())
        # The box must grow around a label that is longer than its axis. matplotlib 3.9 needs telling.
        artists = [*figure.get_default_bbox_extra_artists(), axes.xaxis.label, axes.yaxis.label]
        figure.savefig(
            buffer,
            format="svg",
            bbox_inches="tight",
            bbox_extra_artists=artists,
            metadata={"Date": None, "Creator": None},
        )
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _effect_images(model: Model, row: Row) -> Row:
    def cells(adjusted: bool = False, genotypes: bool = False) -> str:
        draw = functools.partial(effect_plots.plot_effect, adjusted=adjusted, genotypes=genotypes)
        return image(draw, model, row["effect"], size=CARD_SIZE)

    if "parent" not in marker_roles(row) or model.tables.genotype_cells is None:
        return {"images": [cells()]}
    adjusted = cells(adjusted=True)
    by_genotype = effect_plots.genotype_cells(model, row["effect"])
    is_diploid = (by_genotype[["parent_level", "condition_level"]] == "1").any(axis=None)
    return {
        "images": [cells(), adjusted] if model.family.timed else [adjusted],
        "by_genotype": is_diploid and cells(adjusted=True, genotypes=True),
    }


def _card(model: Model, row: Row) -> Row:
    row = row | _effect_images(model, row)
    if "parent" not in marker_roles(row):
        return row
    cells = records(model.cells(row["effect"]))
    mean, error = (
        ("adjusted", "adjusted_error") if "adjusted" in cells[0] else ("mean", "std_error")
    )
    sides = [
        {
            "label": plus["condition_label"],
            "difference": plus[mean] - minus[mean],
            "margin": 1.96 * math.hypot(plus[error], minus[error]),
            "n": plus["n"] + minus["n"],
        }
        for minus, plus in (cells[:2], cells[2:4])
    ]
    return row | {
        "hidden": any(math.isnan(cell["n"]) for cell in cells),
        "sides": sides[::-1] if row["level"] == "+" else sides,
        "minus": cells[0]["parent_label"],
        "plus": cells[1]["parent_label"],
    }


def _plotted(model: Model) -> str:
    """What the cards show."""
    has_background = model.findings is not None or model.background is not None
    adjusted_for = ["the covariates"] * (not model.covariates.empty)
    adjusted_for += ["the additive model of the rest of the genome"] * has_background
    adjusted = " and ".join(adjusted_for) * (model.tables.genotype_cells is not None)
    return (
        "Kaplan–Meier curves, which are not adjusted for covariates or anything else; and "
        * model.family.timed
        + f"the {model.measure} with 95% intervals, adjusted for {adjusted or 'nothing else'}"
        + ". The lines of a slope are not adjusted" * bool(len(model.slopes))
    )


def _finding_values(model: Model) -> Row:
    if (findings := model.findings) is None:
        return {}
    established, tables, facts = worded(findings.established), model.tables, findings.facts
    map_size = 10, 3.6 if established else 2.2
    return {
        "tested": findings.facts,
        "methods": methods_paragraph(model, findings),
        "finding_cards": [_card(model, row) for row in established[:MOST_FINDING_CARDS]],
        "genome": tables.places is not None
        and image(finding_plots.plot_genome, model, size=map_size),
        "qq": tables.calibration is not None
        and image(finding_plots.plot_qq, model, size=(5.2, 3.8)),
        "calibration": calibration_lines(tables.calibration),
        "variance": image(finding_plots.plot_variance, model, size=(5.2, 2.2)),
        "additive_part": additive_part(findings),
        "risk_advice": risk_advice(model.family),
        "scale_advice": (advice := scale_advice(findings, model.family)),
        "scale_curve": advice
        and tables.scale_curve is not None
        and image(finding_plots.plot_scale, model, size=CARD_SIZE),
        "adjustments": adjustments(facts.n_axes_found, facts.n_axes_used, facts.sex_source)
        + relatives(facts.relatedness),
        "n_products": 0 if findings.products is None else len(findings.products),
        "products": []
        if findings.products is None
        else records(findings.products.head(MOST_PAIRS)),
        "n_loci": len(findings.loci),
        "loci": records(findings.loci.head(MOST_PAIRS)),
        "n_linked": len(findings.linked),
        "linked": records(findings.linked.head(MOST_PAIRS)),
    }


def write_report(
    path: PathLike, model: Model, trait: str, options: Mapping[str, object], notes: Sequence[str]
) -> None:
    effects = records(strongest_first(model))
    cmes = [row for row in effects if row["condition"] is not None]
    unproven = [row for row in cmes if row.get("evidence") != ESTABLISHED]
    tuned = (
        {"Coefficient path": plots.plot_path, "Settings tried": plots.plot_cv}
        if model.tables.search is not None
        else {}
    )
    network_size = 10, 0.8 + 0.25 * min(len(cmes), plots.MOST_ARROWS)
    page = template("report.html").render(
        page_values(model) | _finding_values(model),
        trait=trait,
        n_cmes=len(unproven),
        cards=[_card(model, row) | {"standing": standing(row)} for row in unproven[:MOST_CARDS]],
        network=cmes and image(plots.plot_network, model, size=network_size),
        plots={name: image(draw, model) for name, draw in tuned.items()},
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
        plotted=_plotted(model),
        options={
            name: (", ".join(map(str, value)) if isinstance(value, list) else str(value))[:500]
            for name, value in options.items()
            if value not in (None, (), [])
        },
        versions=versions(),
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
