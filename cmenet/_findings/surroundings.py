"""What the null model predicts from everything but the regions of some markers."""

import numpy as np

from cmenet._findings.linkage import Linkage
from cmenet._findings.null_model import NullModel
from cmenet._findings.regression import Fit
from cmenet._runtime.types import Array


class Surroundings:
    """It keeps the coefficients alone, so that the model's memory can be freed."""

    def __init__(self, model: NullModel, fit: Fit, linkage: Linkage) -> None:
        self._eta, self._columns, self._linkage = fit.eta, model.columns, linkage
        self._fixed, self._ridge = model.fixed.terms, model.polygenic.sites
        self._terms = np.concatenate([self._fixed, model.polygenic.terms])
        self._coef = np.append(
            model.fixed.of_terms(fit.coef[0]), fit.coef[1] * model.polygenic.scale
        )
        self._known: dict[int, Array] = {}

    def regions(self, markers: Array) -> tuple[Array, Array]:
        """Flags the model's terms, and the sites of its ridge, that are linked to any of these."""
        sites = self._columns.site_of[markers].tolist()
        return (
            np.any([self._linked_terms(site) for site in sites], axis=0),
            np.any([self._linkage.are_near(site, self._ridge) for site in sites], axis=0),
        )

    def _linked_terms(self, site: int) -> Array:
        if site not in self._known:
            sites = self._columns.sites_of(self._fixed)
            distinct = np.unique(sites)
            linked = self._linkage.are_linked(np.full(len(distinct), site), distinct)
            self._known[site] = np.isin(sites[:, 0], distinct[linked]) | np.isin(
                sites[:, 1], distinct[linked]
            )
        return self._known[site]

    def without(self, markers: Array) -> Array:
        """The linear predictor, with those regions held at their mean."""
        local = np.concatenate(self.regions(markers))
        own = self._columns.combine(self._terms[local], self._coef[local])
        return self._eta - own + own[self._columns.rows].mean()
