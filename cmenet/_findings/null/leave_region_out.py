"""What the null model predicts from everything but the regions of some markers."""

import numpy as np

from cmenet._findings.genome.terms import Factor, is_covariate
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.regression import Fit
from cmenet._runtime.types import Array


class LeaveRegionOut:
    """It keeps the coefficients alone, so that the model's memory can be freed."""

    def __init__(self, model: MixedModel, fit: Fit) -> None:
        self._eta, self._columns, self._linkage = fit.eta, model.columns, model.genome.linkage
        self._given_trait = model.linkage
        self._fixed, self._ridge = model.fixed.terms, model.polygenic.sites
        self._terms = np.concatenate([self._fixed, model.polygenic.terms])
        self._coef = np.append(
            model.fixed.of_terms(fit.coef[0]), fit.coef[1] * model.polygenic.scale
        )
        self._of_covariates = fit.coef[0][: len(model.response.fixed)]
        self._known: dict[int, Array] = {}

    def regions(self, markers: Array) -> tuple[Array, Array]:
        """Flags the model's terms, and the sites of its ridge, that are linked to any of these."""
        sites = self._columns.site_of[markers].tolist()
        return (
            np.any([self._linked_terms(site) for site in sites], axis=0),
            np.any([self._linkage.are_near(site, self._ridge) for site in sites], axis=0),
        )

    def _linked_terms(self, site: int) -> Array:
        """Flags the fixed terms that hold a site in linkage with this one."""
        if site not in self._known:
            sites = self._columns.sites_of(self._fixed)
            distinct = np.unique(sites)
            own = np.full(len(distinct), site)
            linked = self._given_trait.are_linked(own, distinct, by_batch=False)
            self._known[site] = np.isin(sites, distinct[linked]).sum(axis=1) > 0
        return self._known[site]

    def without(self, markers: Array) -> Array:
        """The linear predictor, with those regions held at their mean."""
        # A product with a covariate has a mean near 0, and could be confused with the markers' own.
        return self._less(
            np.concatenate(self.regions(markers)) & ~is_covariate(self._terms).any(axis=1)
        )

    def without_slope(self, marker: int, covariate: int) -> Array:
        """The linear predictor, less the covariates, and one's slopes in the marker's region."""
        has_covariate = (self._terms == Factor.COVARIATE.of(covariate)).any(axis=1)
        local = np.concatenate(self.regions(np.array([marker])))
        local |= (self._terms == Factor.SIGN.of(marker)).any(axis=1)  # an exposure has no region
        return self._less(local & has_covariate) - self._of_covariates @ self._columns.covariates

    def _less(self, local: Array) -> Array:
        """The linear predictor, with the flagged terms held at their mean."""
        own = self._columns.combine(self._terms[local], self._coef[local])
        return self._eta - own + own[self._columns.rows].mean()
