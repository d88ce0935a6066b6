"""`cmenet fit`."""

import shlex
from pathlib import Path

import click

from cmenet._api.fit import fit_tuned, plan_tuned
from cmenet._api.holdout import split_study, with_tests
from cmenet._cli.closing import show_closing
from cmenet._cli.options import Given
from cmenet._cli.results import FINDING_RESULTS, REPORT, finding_tables, write_results
from cmenet._cli.study import finding_options, given_options
from cmenet._cli.traits import TraitRun, run_traits
from cmenet._penalised.model import Model
from cmenet._penalised.model_file import write_model
from cmenet._penalised.options import TunedOptions
from cmenet._planning.options import plain_options
from cmenet._readers.genes import read_genes
from cmenet._report.empty import lines_if_empty
from cmenet._report.overview import finding_figures, later_figures
from cmenet._report.selected import headline, scale_statements, summarise
from cmenet._report.verdict import background_hint
from cmenet._runtime.progress import recording_log
from cmenet._tables.genes import check_genes, with_genes
from cmenet._tables.words import Row

RESULTS = ("model.json", "effects.tsv", REPORT)
STABILITY_RESULTS = ("stability.tsv", "pair_stability.tsv")
PASSED_ON = (
    "selection",
    "search",
    "cv",
    "max_effects",
    "refit",
    "adaptive",
    "stability",
    "background",
)


def _model_section(model: Model) -> Row:
    from cmenet._report.model_page import model_section  # matplotlib is slow to load

    return model_section(model)


def _write_model(
    given: Given, run: TraitRun, model: Model, options: TunedOptions, notes: list[str]
) -> None:
    estimator = (
        f"CMENet{'Classifier' * model.family.two_classes}{'Survival' * model.family.timed}CV"
    )
    parameters = plain_options(options, model.family)
    results = {
        "model.json": lambda path: write_model(path, model, estimator, parameters),
        **finding_tables(model.findings),
        "effects.tsv": model.effects,
        "stability.tsv": model.tables.stability,
        "pair_stability.tsv": model.tables.pair_stability,
    }
    write_results(given, run, model, results, notes, _model_section)


def _close(model: Model, out: Path) -> None:
    remarks = [
        *lines_if_empty(model),
        *scale_statements(model),
        f"The penalised model: {headline(model)}",
    ]
    remarks += background_hint(model.findings)
    in_words = f"The penalised model in words: cmenet info {shlex.quote(str(out / 'model.json'))}"
    show_closing(model.findings, remarks, model.facts.warnings, out, in_words)


def run_fit(given: Given) -> None:
    options = TunedOptions(
        **vars(given_options(given, TunedOptions.min_count))
        | {name: getattr(given, name) for name in PASSED_ON}
        | {"random_state": given.seed, "covariate_penalty": given.covar_penalty},
        **vars(finding_options(given)),
    )

    genes = given.genes and read_genes(given.genes)

    def fit(run: TraitRun) -> Row:
        study, family, held = run.study, run.family, None
        check_genes(genes, study.genotypes)
        run.lend(options)
        with recording_log() as notes:
            if given.holdout:
                study, held = split_study(study, family, given.holdout, given.seed)
        if given.dry_run:
            plan_tuned(study, family, options)
            return {}
        model = with_genes(fit_tuned(study, family, options, None if held else run.shared), genes)
        options.n_jobs = given.n_jobs  # as the model is to record it
        model = model if held is None else with_tests(model, held, options)
        try:
            _write_model(given, run, model, options, run.notes + notes)
        except BaseException:
            click.echo(summarise(model))  # all that is left of the work, if the disk is full
            raise
        _close(model, run.out)
        n_cmes = int(model.effects["condition"].notna().sum())
        selected = {"n_selected_cmes": n_cmes, "n_selected_mains": len(model.effects) - n_cmes}
        return finding_figures(model.findings) | selected | later_figures(model.findings)

    run_traits(given, (*RESULTS, *STABILITY_RESULTS, *FINDING_RESULTS), fit)
