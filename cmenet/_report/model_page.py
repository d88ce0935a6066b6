"""The report's section on the penalised model."""

from cmenet._penalised.model import Model
from cmenet._report import model_plots
from cmenet._report.images import image
from cmenet._report.page import MOST_PAIRS, card
from cmenet._report.selected import model_values
from cmenet._tables.findings import ESTABLISHED
from cmenet._tables.words import Row, records

MOST_CARDS = 6  # a few screens; effects.tsv has them all


def model_section(model: Model) -> Row:
    values, stability = model_values(model), model.tables.pair_stability
    cmes = [row for row in values["effects"] if row["condition"] is not None]
    unproven = [row for row in cmes if row.get("evidence") != ESTABLISHED]
    tuned = {"Coefficient path": model_plots.plot_path, "Settings tried": model_plots.plot_cv}
    network_size = 10, 0.8 + 0.25 * min(len(cmes), model_plots.MOST_ARROWS)
    is_private = model.covariates["covariate"].isin(model.facts.private_covariates)
    return values | {
        "n_cmes": len(unproven),
        "cards": [card(model, row) for row in unproven[:MOST_CARDS]],
        "network": cmes and image(model_plots.plot_network, model, size=network_size),
        "plots": {
            name: image(draw, model)
            for name, draw in tuned.items()
            if model.tables.search is not None
        },
        "pairs": [] if stability is None else records(stability.head(MOST_PAIRS)),
        "family": model.family.name,
        "intercept": None if model.family.timed else model.intercept,
        "covariates": records(model.covariates[~is_private]),
    }
