"""crftool convert"""

from __future__ import annotations

import click

from crftool.files import check_model_target
from crftool.model.storage import WRITABLE, is_model, load_model, prune_model, save_model


@click.command("convert")
@click.argument("source", metavar="IN", type=click.Path(allow_dash=True))
@click.argument("target", metavar="OUT", type=click.Path(allow_dash=True))
@click.option("--to", type=click.Choice(WRITABLE), help="OUT's format.  [crftool]")
@click.option("--prune", type=float, metavar="X", help="Drop the weights smaller than X in size.")
def command(source: str, target: str, to: str | None, prune: float | None) -> None:
    """Write the model IN, which crftool, CRF++, Wapiti or CRFsuite trained, to OUT.

    crftool's format opens fastest. CRF++'s text model is the way back to CRF++, through
    `crf_learn -C`.

    \b
    Example:
      crftool convert crfpp.model chunk.model
      crftool convert --to crfpp-text chunk.model chunk.txt
      crftool convert --to wapiti header.model model.wapiti
      crftool convert --to crfsuite address.model address.crfsuite
      crftool convert --prune 0.04 ner.model small.model
    """
    if target == "-":
        raise click.UsageError("a model is written to a file; give its name as OUT")
    check_model_target(target, [source], is_model)
    model = load_model("/dev/stdin" if source == "-" else source)
    save_model(model if prune is None else prune_model(model, prune), target, to or "crftool")
    if to is None:
        click.echo(
            f"crftool: wrote {target} in crftool's format; for another program, give"
            f" {' or '.join(f'--to {name}' for name in WRITABLE[1:])}",
            err=True,
        )
