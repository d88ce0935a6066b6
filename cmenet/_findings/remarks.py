"""What an analysis says of itself, in its log and again in its report."""

import pandas as pd

from cmenet._tables.findings import Findings, Relatedness

MOST_NAMED = 5  # loci and linked pairs in a line of text; the tables have them all


def relatives(related: Relatedness) -> list[str]:
    """How the test allowed for them."""
    lines = [f"{related.n_copies:,} samples have the same genotypes as another."] * bool(
        related.n_copies
    )
    if related.n_families:
        lines.append(
            f"Groups of relatives by which the tests sum their variance: {related.n_families:,}."
        )
    if related.inflation is not None and related.inflation > 1:
        lines.append(
            f"Random far pairs have a mean χ² of {related.inflation:.2f}, as among relatives, so "
            "every test was divided by that."
        )
    return lines


def adjustments(n_found: int | None, n_used: int, sex_source: str | None) -> list[str]:
    """What was added to the covariates."""
    if n_found is None:
        return []
    held = "; the covariates hold the rest" * (n_used < n_found)
    lines = [f"Axes of ancestry: {n_found} found in the panel, {n_used} used{held}."]
    return lines + [f"Sex, from {sex_source}, is a covariate of the findings."] * bool(sex_source)


def first_few(names: pd.Series) -> str:
    more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    return ", ".join(names.head(MOST_NAMED)) + more


def covariate_products(findings: Findings) -> list[str]:
    if findings.products is None or findings.products.empty:
        return []
    names = findings.products["marker"] + " with " + findings.products["covariate"]
    return [f"Loci that act differently with a covariate: {first_few(names)}."]
