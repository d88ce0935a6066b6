"""The commands. Each imports what it needs when it runs, so that --help is instant."""

from pathlib import Path
from typing import Any

import click

from cmenet._runtime.errors import InputError
from cmenet._version import __version__


class _Commands(click.Group):
    """Shows what the user can mend as one line, and no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException(" ".join(str(error).splitlines())) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            raise click.ClickException(" ".join(message.splitlines())) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cmenet")
def cli() -> None:
    """Find conditional main effects: marker A matters only when marker B is +."""


@cli.command()
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def demo(seed: int) -> None:
    """Simulate a panel, fit it, and show the true effects beside the selected ones."""
    from cmenet._cli.demo import run_demo

    run_demo(seed)


@cli.command()
@click.argument("genotypes", type=click.Path(path_type=Path))
@click.option("--trait", required=True)
@click.option("--out", type=click.Path(path_type=Path), required=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def fit(genotypes: Path, trait: str, out: Path, seed: int) -> None:
    """Tune and fit a model."""
    import pandas as pd

    from cmenet._estimators.tuned import CMENetCV

    table = pd.read_csv(genotypes, index_col=0)
    model = CMENetCV(random_state=seed, verbose=True).fit(table.drop(columns=trait), table[trait])
    out.mkdir(parents=True, exist_ok=True)
    model.save(out / "model.json")
    model.effects_.to_csv(out / "effects.tsv", sep="\t", index=False)
    click.echo(model.summary())


@cli.command()
@click.argument("model", type=click.Path(path_type=Path))
@click.argument("genotypes", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True)
def predict(model: Path, genotypes: Path, out: Path) -> None:
    """Predict the trait of other samples."""
    import pandas as pd

    from cmenet._estimators.loading import load

    table = pd.read_csv(genotypes, index_col=0)
    predictions = pd.DataFrame({"id": table.index, "prediction": load(model).predict(table)})
    predictions.to_csv(out, sep="\t", index=False)


def main() -> None:
    cli(prog_name="cmenet")
