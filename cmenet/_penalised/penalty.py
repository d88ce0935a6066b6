"""The parameters of the exponential-MC+ penalty. Its formulas are in _descent.pyx."""

import math
from typing import NamedTuple

from cmenet._runtime.errors import InputError, check_number


class Penalty(NamedTuple):
    lambda_sibling: float
    lambda_cousin: float
    gamma: float
    tau: float
    main_penalty: float = 1.0

    @property
    def total(self) -> float:
        """The score at which a CME enters an empty model."""
        return self.lambda_sibling + self.lambda_cousin

    def at(self, total: float) -> "Penalty":
        """The same shape, with λs + λc = total."""
        share = self.lambda_sibling / self.total
        return Penalty(share * total, (1 - share) * total, *self[2:])

    def scaled(self, curvature: float) -> "Penalty":
        """The shape that bends a loss of this curvature as this one bends least squares."""
        return self._replace(gamma=self.gamma / curvature, tau=self.tau * curvature)

    def checked(self, curvature: float = 1.0) -> "Penalty":
        """This penalty as plain floats, if it is valid for a loss of that curvature."""
        self = Penalty(*map(check_number, self._fields, self))
        for name, value in zip(self._fields[:2], self, strict=False):
            if not 0 < value < math.inf:
                raise InputError(f"{name} must be positive and finite; got {value}")
        if self.gamma <= 0 or self.tau < 0:
            raise InputError(
                f"gamma must be positive and tau not negative; got {self.gamma} and {self.tau}"
            )
        bend, limit = self.tau + 1 / self.gamma, max(curvature, 1.0) / 2
        if bend >= limit:
            raise InputError(
                f"tau + 1/gamma must be below {'1/2' if limit == 0.5 else f'{limit:.3g}'}, or the "
                f"problem in each coefficient is not convex; tau={self.tau:g} and "
                f"gamma={self.gamma:g} give {bend:.3g}. Raise gamma or lower tau"
            )
        if not 0 < self.main_penalty <= 1:
            raise InputError(f"main_penalty must be above 0 and at most 1; got {self.main_penalty}")
        return self


LASSO = Penalty(0.5, 0.5, math.inf, 0.0)
