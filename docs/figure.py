"""Draws the README's figure."""

from pathlib import Path

from matplotlib.figure import Figure

import cmenet

panel, y, _ = cmenet.simulate_cohort(8000, 2000, n_cmes=5, random_state=0)
model = cmenet.CMENetCV().fit(panel, y)
figure = Figure((11, 3.2), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[2.3, 1])
model.plot_genome(ax=left)
model.plot_effect(model.findings_["effect"][0], ax=right, adjusted=True)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100, metadata={"Software": None})
