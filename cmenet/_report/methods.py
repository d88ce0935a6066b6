"""A paragraph for a paper's methods, from an analysis's own settings."""

from cmenet._effects.scope import Limits
from cmenet._findings.control import wording
from cmenet._findings.settings import Settings
from cmenet._tables.findings import FindingFacts, Findings
from cmenet._tables.result import TraitResult


def _in_series(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _adjusted_for(result: TraitResult, findings: Findings) -> list[str]:
    facts, named = findings.facts, list(dict.fromkeys(result.covariates["covariate"]))
    parts = [f"the covariates ({', '.join(named)})"] * bool(named)
    if facts.n_axes_used:
        axes = "axis" if facts.n_axes_used == 1 else "axes"
        parts.append(f"{facts.n_axes_used} {axes} of ancestry estimated from the genotypes")
    return parts + ["sex"] * bool(facts.sex_source)


def _the_test(facts: FindingFacts, has_covariates: bool) -> list[str]:
    opening = (
        "Each interaction was tested by a score test in the samples that had all of its calls, "
        "given its markers' own effects"
    )
    if not facts.saddlepoint:
        products = " and their products with the covariates" * has_covariates
        return [
            f"{opening}{products}, with the larger of the model-based and the sandwich variance."
        ]
    products = (
        " and their products with the covariates, which were given less weight where Hausman's "
        "test found no bias without them"
    )
    return [
        f"{opening}{products * has_covariates}.",
        "P-values allowed for unequal variance, and came from a saddlepoint approximation.",
        f"The variance was summed within {facts.n_families:,} groups of relatives."
        * bool(facts.n_families),
        f"Each χ² was divided by {facts.inflation:.2f}, the inflation of random unlinked pairs."
        if (facts.inflation or 1) > 1
        else "",
    ]


def _of_hubs(facts: FindingFacts, has_covariates: bool) -> str:
    source = (
        "from another cohort" if facts.is_score_given else "fitted by five-fold cross-validation"
    )
    return bool(facts.n_hub_tests) * (
        f"With a separate error rate of the same size, {facts.n_hub_tests:,} markers were tested in "
        f"the same way for an interaction with a polygenic score {source}, without the marker's "
        "chromosome, and given a cubic of the prediction"
        + " and the score's products with the covariates" * has_covariates
        + "."
    )


def methods_paragraph(result: TraitResult, findings: Findings) -> str:
    facts, of_fit, settings = findings.facts, result.facts, Settings()
    adjusted, count = _adjusted_for(result, findings), len(findings.loci)
    loci = [f"{count} additive loc{'us' if count == 1 else 'i'} chosen stepwise"] * bool(count)
    kind = (
        f"a mixed model of the {result.family.scale}"
        if result.family.scale
        else "a linear mixed model"
    )
    sentences = [
        f"We searched for interactions in {of_fit.n_samples:,} samples with cmenet "
        f"{result.versions['cmenet']} (after Mak and Wu, 2018), among a panel of "
        f"{result.numbering.n_markers:,} markers.",
        "Pairs of markers were not searched." * (not facts.with_pairs),
        f"The search covered only {narrowed}."
        if (narrowed := Limits(of_fit.max_markers, of_fit.max_parents).describe())
        else "",
        "The trait was replaced by the normal scores of its ranks." * of_fit.ranked,
        "Samples carried sampling weights." * (of_fit.effective_samples is not None),
        f"The null model was {kind}, with {_in_series([*adjusted, *loci, 'a polygenic term'])}.",
        "Each marker was coded as dominant, recessive and additive wherever each of its genotypes "
        f"had at least {settings.least_genotype} samples." * facts.every_coding,
        *_the_test(facts, bool(adjusted)),
        "Pairs without an additive locus were first screened on the most informative samples, with a "
        f"cut set to keep {settings.screen_keeps:.0%} of those whose z exceeds the threshold by "
        f"{settings.screen_lead:g}." * facts.screened,
        "Linked markers were not counted as interacting.",
        f"Interactions were declared at {wording(facts)[0]}"
        + ", allowing for every coding and for linkage" * facts.every_coding
        + ", and were called scale-dependent if a curved function of the additive prediction "
        + "or a Box–Cox power of the trait " * (facts.saddlepoint and result.family.quadratic)
        + "explained them.",
        _of_hubs(facts, bool(adjusted)),
    ]
    return " ".join(filter(None, sentences))
