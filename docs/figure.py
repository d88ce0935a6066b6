"""Draws the README's figure."""

from pathlib import Path

from matplotlib.figure import Figure

import cmenet

X, y, _ = cmenet.simulate(1000, 100, structure="cousins", n_groups=2, group_size=3, random_state=0)
model = cmenet.CMENetCV().fit(X, y)
figure = Figure((9.5, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
model.plot_effect(ax=left)
model.plot_network(ax=right)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100, metadata={"Software": None})
