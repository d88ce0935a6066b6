"""The plots that an analysis and a fitted estimator both draw."""

from cmenet._report import effect_plots, finding_plots, hubs
from cmenet._runtime.types import Axes
from cmenet._tables.result import TraitResult


class FindingPlots:
    @property
    def _fitted(self) -> TraitResult:
        raise NotImplementedError

    def plot_genome(self, ax: Axes | None = None) -> Axes:
        """Plots the genome, with an arc for each finding and a stem for each additive locus.

        The arcs are numbered as the rows of the findings, from 1.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return finding_plots.plot_genome(self._fitted, ax)

    def plot_hub(self, marker: str | None = None, ax: Axes | None = None) -> Axes:
        """Plots the polygenic score's slope in each genotype of a hub, with 95% intervals.

        Parameters
        ----------
        marker : str, optional
            The hub's name. By default, the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return hubs.plot_hub(self._fitted, marker, ax)

    def plot_qq(self, ax: Axes | None = None) -> Axes:
        """Plots the p-values of random unlinked pairs against those that chance would give.

        Points well above the band warn that the findings' test is too liberal for this trait.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return finding_plots.plot_qq(self._fitted, ax)

    def plot_variance(self, ax: Axes | None = None) -> Axes:
        """Plots the shares of variance of the loci, the polygenic term and the findings.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return finding_plots.plot_variance(self._fitted, ax)

    def plot_effect(
        self,
        effect: str | None = None,
        ax: Axes | None = None,
        *,
        genotypes: bool = False,
        adjusted: bool = False,
    ) -> Axes:
        """Plots the trait in the four cells of a CME, with 95% intervals.

        A survival trait gets Kaplan–Meier curves, unless an option asks for its rates of events. A
        slope gets its two lines.

        Parameters
        ----------
        effect : str, optional
            The name of a finding or a selected effect. By default, a model's strongest selected CME,
            or else the first finding.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.
        genotypes : bool, default=False
            Splits the cells by genotype, into as many as nine.
        adjusted : bool, default=False
            Adjusts for the covariates and for the additive model, less its terms near the effect's
            own markers, as the report does.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return effect_plots.plot_effect(self._fitted, effect, ax, genotypes, adjusted)
