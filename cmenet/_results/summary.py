"""A model in words."""

import functools
import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from cmenet._results.model import Model

if TYPE_CHECKING:
    from jinja2 import Template

Row = dict[str, Any]  # of a table, by column


@functools.cache
def template(name: str) -> "Template":
    """A template in which every value is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cmenet._results"), autoescape=True
    )
    environment.filters.update(number=number, p_value=p_value, count="{:,}".format)
    return environment.get_template(name)


def printable(text: object) -> str:
    """Names must not carry control codes to a terminal or into a plot."""
    return "".join(
        character if character.isprintable() else "\N{REPLACEMENT CHARACTER}"
        for character in str(text)
    )


def number(value: float) -> str:
    return "NA" if math.isnan(value) else f"{value:.3g}"


def p_value(value: float) -> str:
    return "NA" if math.isnan(value) else "<1e-300" if value < 1e-300 else f"{value:.2g}"


def records(table: pd.DataFrame) -> list[Row]:
    """Rows in which absent text is None, whichever way pandas holds it."""
    texts = [name for name, column in table.items() if column.dtype.kind == "O"]
    return [
        row | {name: None for name in texts if pd.isna(row[name])}
        for row in table.to_dict("records")
    ]


def headline(model: Model) -> str:
    n_cmes = int(model.effects["condition"].notna().sum())
    n_mains = len(model.effects) - n_cmes
    found = (
        f"{n_cmes} conditional and {n_mains} main effect{'s' * (n_mains != 1)}"
        if len(model.effects)
        else "No effect"
    )
    n_searched, n_samples = model.facts.n_searched, model.facts.n_samples
    return f"{found} selected, out of {n_searched:,} searched in {n_samples:,} samples."


def statements(model: Model) -> list[str]:
    """How the model was chosen, and what is known of it."""
    facts, penalty = model.facts, model.penalty
    lines = [f"Chosen by {facts.selection}."] if facts.selection else []
    if model.modelled_class:
        lines.insert(0, f"The model is of the {model.family.scale} of {model.modelled_class}.")
    lines.append(
        "Penalty: "
        + ", ".join(f"{name} {value:.3g}" for name, value in penalty._asdict().items())
        + "."
    )
    covered = "all the effects searched"
    if facts.max_markers:
        covered = f"only the effects of the {facts.max_markers:,} markers that score best alone"
    if facts.min_count:
        covered += f" (less CMEs with under {facts.min_count} rows on a side)"
    verdict = "Certified" if model.kkt_violation <= facts.tol else "NOT CONVERGED"
    lines.append(
        f"{verdict}: the largest KKT violation is {model.kkt_violation:.1g} of the penalty, over {covered}."
    )
    if facts.refit:
        lines.append(
            "The coefficients are refitted; the certificate is for the fit that selected them."
        )
    if len(model.effects):
        lines.append(
            "A coefficient is half the difference between the parent's + and - levels"
            + (f", in {model.family.scale}." if model.family.scale else ".")
        )
        lines.append(
            "Optimistic p-values come from the rows that chose the model, so they are too small."
        )
    if "p_conditional" in model.effects:
        lines.append(
            f"p_value and p_conditional are valid: they come from {facts.n_holdout:,} held-out samples."
        )
    return lines


def _entry(row: Row) -> list[str]:
    figures = [f"coef {number(row['coef'])}", f"rows {row['n_plus']:,} + and {row['n_minus']:,} -"]
    figures.append(f"optimistic p {p_value(row['optimistic_p_value'])}")
    names = ["p_value", "p_conditional"] if row["condition"] is not None else ["p_value"]
    figures += [f"{name} {p_value(row[name])}" for name in names if name in row]
    figures += [f"stability {row['stability']:.0%}"] if "stability" in row else []
    lines = [row["effect"], f"  {row['description']}", "  " + ", ".join(figures)]
    for role in ("parent", "condition")[: 1 + (row["condition"] is not None)]:
        chrom, position, alleles = (
            row[f"{role}_{name}"] for name in ("chrom", "position", "alleles")
        )
        place = chrom and f" ({chrom}:{position}, {alleles})"
        lines.append(f"  {role} {row[role]}{place or ''}: + {row[f'{role}_plus']}")
        for label, name in [("identical to", "aliases"), ("close to", "near_copies")]:
            if others := row[f"{role}_{name}"]:
                shown = others.split("; ")
                lines.append(f"    {label} {'; '.join(shown[:2])}{'; ...' * (len(shown) > 2)}")
    return lines + [f"  {name}: {row[name]}" for name in ("siblings", "cousins") if row[name]]


def strongest_first(effects: pd.DataFrame) -> pd.DataFrame:
    """By the rough size of each effect's contribution to the trait."""
    strength = (
        effects["coef"].abs()
        * (effects["n_plus"] * effects["n_minus"] / (effects["n_plus"] + effects["n_minus"])) ** 0.5
    )
    return effects.iloc[(-strength).to_numpy().argsort(kind="stable")]


class Summary(str):
    """Text that shows as itself at a prompt, and as a table in a notebook."""

    model: Model

    @classmethod
    def of(cls, model: Model) -> "Summary":
        blocks = [
            [headline(model), *(f"Warning: {text}" for text in model.facts.warnings)],
            *map(_entry, records(strongest_first(model.effects))),
            statements(model),
        ]
        summary = cls("\n\n".join("\n".join(map(printable, block)) for block in blocks))
        summary.model = model
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        model = self.model
        rows = records(strongest_first(model.effects))
        return template("summary.html").render(
            headline=headline(model),
            effects=rows,
            statements=statements(model),
            warnings=model.facts.warnings,
        )
