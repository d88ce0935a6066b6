"""A penalised model in words."""

from cmenet._effects.scope import Limits
from cmenet._penalised.model import Model
from cmenet._report.summary import Summary, finding_summary, finding_values
from cmenet._report.verdict import background_hint
from cmenet._tables.findings import ESTABLISHED, LINKED
from cmenet._tables.words import Row, first_two, marker_roles, number, p_value, records

MAINS_IN_TEXT = 20  # a polygenic trait has hundreds, which would scroll the findings away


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


def scale_statements(model: Model) -> list[str]:
    """What the coefficients are of, unless that is the trait as it was given."""
    facts, scale = model.facts, model.family.scale
    lines = [
        "The model is of the trait's normal scores, and predicts on that scale."
    ] * facts.ranked
    if facts.n_events is not None:
        strata = f", in {facts.n_strata:,} strata" if (facts.n_strata or 1) > 1 else ""
        lines.append(f"The model is of the {scale}, from {facts.n_events:,} events{strata}.")
    if model.modelled_class:
        lines.append(f"The model is of the {scale} of {model.modelled_class}.")
    return lines


def statements(model: Model) -> list[str]:
    """How the model was chosen, and what is known of it."""
    facts, penalty = model.facts, model.penalty
    lines = scale_statements(model) + [f"Chosen by {facts.selection}."] * bool(facts.selection)
    if facts.effective_samples is not None:
        lines.append(
            f"The samples have weights, which make them worth about {facts.effective_samples:,} equal ones."
        )
    lines.append(
        "Penalty: "
        + ", ".join(f"{name} {value:.3g}" for name, value in penalty._asdict().items())
        + "."
    )
    narrowed = Limits(facts.max_markers, facts.max_parents).describe()
    covered = f"only {narrowed}" if narrowed else "all the effects searched"
    if facts.min_count:
        covered += f" (less CMEs with under {facts.min_count} rows on a side)"
    if facts.grown:
        covered += ", and those with two conditions that share two markers with a selected effect"
    verdict = "Certified" if model.kkt_violation <= facts.tol else "NOT CONVERGED"
    lines.append(
        f"{verdict}: the largest KKT violation is {model.kkt_violation:.1g} of the penalty, over {covered}."
    )
    if model.background is not None:
        lines.append(
            "The effects are selected on top of an additive background of "
            f"{len(model.background.rules.table):,} markers, which predictions include."
        )
    lines += background_hint(model.findings)
    if facts.refit:
        lines.append(
            "The coefficients are refitted; the certificate is for the fit that selected them."
        )
    if len(model.effects):
        lines.append(
            "A coefficient is half the difference between the parent's + and - levels"
            + (f", in {model.family.scale}." if model.family.scale else ".")
        )
        if model.numbering.is_slope(model.indices).any():
            lines.append("That of a slope is what it adds, for each unit, to the covariate's own.")
        lines.append(
            "Optimistic p-values come from the rows that chose the model, so they are too small."
        )
    if "p_conditional" in model.effects:
        lines.append(
            f"p_value and p_conditional come from {facts.n_holdout:,} held-out samples, and are not "
            "adjusted for the number of effects."
        )
    return lines


def standing(row: Row) -> str:
    """Of a selected CME."""
    is_pair = marker_roles(row) == ["parent", "condition"]
    words = {
        None: "selected, not tested",
        ESTABLISHED: "its pair is established" if is_pair else "established",
        LINKED: "not established: its markers are linked",
    }
    return words.get(row.get("evidence"), "selected, not established")


def _entry(row: Row) -> list[str]:
    figures = [f"coef {number(row['coef'])}", f"rows {row['n_plus']:,} + and {row['n_minus']:,} -"]
    figures.append(f"optimistic p {p_value(row['optimistic_p_value'])}")
    names = ["p_value", "p_conditional"] if row["condition"] is not None else ["p_value"]
    figures += [f"{name} {p_value(row[name])}" for name in names if name in row]
    figures += [f"stability {row['stability']:.0%}"] if "stability" in row else []
    lines = [
        row["effect"] + f" ({standing(row)})" * (row["condition"] is not None),
        f"  {row['description']}",
        "  " + ", ".join(figures),
    ]
    for role in marker_roles(row):
        chrom, position, alleles = (
            row[f"{role}_{name}"] for name in ("chrom", "position", "alleles")
        )
        place = chrom and f" ({chrom}:{position}, {alleles})"
        lines.append(f"  {role} {row[role]}{place or ''}: + {row[f'{role}_plus']}")
        for label, name in [("identical to", "aliases"), ("close to", "near_copies")]:
            if others := row[f"{role}_{name}"]:
                lines.append(f"    {label} {first_two(others)}")
    return lines + [f"  {name}: {row[name]}" for name in ("siblings", "cousins") if row[name]]


def _entries(model: Model) -> list[list[str]]:
    """Every CME, and the strongest main effects."""
    effects = model.strongest_first()
    is_main = effects["condition"].isna()
    shown = ~is_main | (is_main.cumsum() <= MAINS_IN_TEXT)
    entries = [_entry(row) for row in records(effects[shown])]
    if n_more := int((~shown).sum()):
        entries.append([f"The table of effects has {n_more:,} more, all weaker main effects."])
    return entries


def model_values(model: Model) -> Row:
    """What the notebook's table and the report both show."""
    return {
        "headline": headline(model),
        "effects": [row | {"standing": standing(row)} for row in records(model.strongest_first())],
        "statements": statements(model),
    }


def summarise(model: Model) -> Summary:
    blocks = [*finding_summary(model), [headline(model)], *_entries(model), statements(model)]
    return Summary.of(blocks, finding_values(model) | model_values(model))
