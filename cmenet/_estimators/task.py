"""The checked input of one fit, and the plan for it."""

from dataclasses import dataclass
from typing import Any

from cmenet._design.budget import Budget, Demand
from cmenet._design.checkpoint import digest
from cmenet._design.effects import Scope
from cmenet._design.markers import MarkerBits
from cmenet._model.prepared import Prepared
from cmenet._model.response import Response
from cmenet._panel.bits import marker_blocks
from cmenet._runtime.types import Array


@dataclass(frozen=True)
class Task:
    data: Prepared
    response: Response
    scope: Scope
    penalised: Array | None
    groups: Array | None
    demand: Demand
    budget: Budget
    facts: dict[str, Any]

    def digests(self, bits: MarkerBits) -> dict[str, str]:
        """What ties a checkpoint to this data."""
        return {
            "genotypes": digest(map(bits.read, marker_blocks(bits.n_markers, bits.n_rows))),
            "trait": digest([self.response.y, self.response.family.name]),
            "covariates": digest([self.data.columns, self.response.offset]),
            "scope": digest([self.scope.parents, self.scope.conditions]),
            "groups": digest([None if self.groups is None else self.groups.astype(str).tolist()]),
        }
