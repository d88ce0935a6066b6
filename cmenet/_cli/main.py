"""The commands. Each imports what it needs when it runs, so that --help is instant."""

import warnings
from pathlib import Path

import click

from cmenet._cli import options
from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import log, showing_log
from cmenet._version import __version__

PATH = click.Path(path_type=Path)


class _Commands(click.Group):
    """Shows what the user can mend as one line, and no traceback."""

    def invoke(self, ctx: click.Context) -> object:
        try:
            with showing_log(True), warnings.catch_warnings():
                warnings.showwarning = lambda message, *place: log.warning("Warning: %s", message)
                return super().invoke(ctx)
        except InputError as error:
            message = str(error)
        except BrokenPipeError:
            raise
        except OSError as error:
            message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except MemoryError:
            message = "out of memory"
        raise click.ClickException("".join(c if c.isprintable() else " " for c in message))


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, prog_name="cmenet")
def cli() -> None:
    """Find conditional main effects: marker A matters only when marker B is +.

    GENOTYPES is PLINK bed or pgen, VCF, BCF, a cmenet store, delimited text, .xlsx or .npy.
    """


@cli.command()
@options.seed
def demo(seed: int) -> None:
    """Simulate a panel, fit it, and compare with the truth."""
    from cmenet._cli.demo import run_demo

    run_demo(seed)


@cli.command()
@click.argument("genotypes", type=PATH)
@options.trait
@options.model
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The folder for the results.")
@options.force
@options.filters
@options.tuning
@options.seed
@options.machine
@click.option("--resume", is_flag=True, help="Go on from where a killed run stopped.")
@click.option("--dry-run", is_flag=True, help="Stop after the estimate of time and memory.")
def fit(**given: object) -> None:
    """Tune and fit a model, and write its results to a folder."""
    from cmenet._cli.fit import run_fit

    run_fit(options.Given(**given))


@cli.command()
@click.argument("model", type=PATH)
@click.argument("genotypes", type=PATH)
@click.option(
    "--out", type=PATH, required=True, metavar="FILE", help="Tab-separated: id, prediction."
)
@options.covar
@click.option("--offset", metavar="NAME", help="The column of --covar that holds the offset.")
@options.keep
@options.id_column
@options.force
def predict(**given: object) -> None:
    """Predict the trait of other samples from MODEL, a model.json."""
    from cmenet._cli.predict import run_predict

    run_predict(options.Given(**given))


@cli.command()
@click.argument("genotypes", type=PATH)
@options.trait
@options.model
@click.option("--top", type=click.IntRange(1), default=100, help="How many effects to list.")
@click.option("--out", type=PATH, metavar="FILE", help="Write here, and not to the screen.")
@options.force
@options.filters
@options.machine
def scan(**given: object) -> None:
    """List the effects that are most correlated with the trait."""
    from cmenet._cli.scan import run_scan

    run_scan(options.Given(**given))


@cli.command("import")
@click.argument("genotypes", type=PATH)
@click.argument("store", type=PATH)
@options.force
@options.filters
def import_(**given: object) -> None:
    """Pack genotypes into STORE, an HDF5 file that opens at once."""
    from cmenet._cli.tools import run_import

    run_import(options.Given(**given))


@cli.command()
@click.argument("genotypes", type=PATH)
@options.filters
def info(**given: object) -> None:
    """Describe a file of genotypes, or a model.json."""
    from cmenet._cli.tools import run_info

    run_info(options.Given(**given))


@cli.command()
@click.option(
    "--out",
    type=PATH,
    required=True,
    metavar="DIR",
    help="For genotypes.csv, pheno.csv and truth.tsv.",
)
@click.option("-n", "--samples", type=int, default=1000)
@click.option("-p", "--markers", type=int, default=100)
@click.option("--structure", type=click.Choice(["siblings", "cousins", "main"]), default="siblings")
@click.option("--groups", type=int, default=4, help="Groups of true effects.")
@click.option("--group-size", type=int, default=2, help="CMEs in each group.")
@click.option("--rho", type=float, default=0.0, help="The latent correlation of the markers.")
@click.option("--coef", type=float, default=1.0, help="Each true coefficient; the noise is 1.")
@options.seed
@options.force
def simulate(**given: object) -> None:
    """Write a panel and a trait, y, with known effects."""
    from cmenet._cli.tools import run_simulate

    run_simulate(options.Given(**given))


def main() -> None:
    cli(prog_name="cmenet")
