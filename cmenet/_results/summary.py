"""A model in words."""

from cmenet._results.model import Model


class Summary(str):
    """Text that shows as itself at a prompt."""

    @classmethod
    def of(cls, model: Model) -> "Summary":
        head = f"{len(model.effects)} of {model.facts['n_searched']:,} effects selected"
        table = model.effects[["effect", "coef"]].to_string(index=False)
        return cls(f"{head}\n{table}" if len(model.effects) else head)

    def __repr__(self) -> str:
        return str(self)
