"""The `trueup` command."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def trueup() -> None:
    """Keep data in a declared state."""


@app.command()
def operator(
    config: Annotated[Path | None, typer.Option(help="A YAML file of operator settings.")] = None,
) -> None:
    """Run the Kubernetes operator. The Helm chart does this for you."""
    from trueup.cli.operator import run_operator

    run_operator(config)


def main() -> None:
    app()
