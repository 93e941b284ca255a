"""crftool convert"""

from __future__ import annotations

import click

from crftool.files import check_model_target
from crftool.model.storage import WRITABLE, is_model, load_model, save_model


@click.command("convert")
@click.argument("source", metavar="IN", type=click.Path(allow_dash=True))
@click.argument("target", metavar="OUT", type=click.Path(allow_dash=True))
@click.option(
    "--to", type=click.Choice(WRITABLE), default="crftool", help="OUT's format.  [crftool]"
)
def command(source: str, target: str, to: str) -> None:
    """Write the model IN, which crftool, CRF++ or Wapiti trained, to OUT.

    crftool's format opens fastest. CRF++'s text model is the way back to CRF++, through
    `crf_learn -C`.

    \b
    Example:
      crftool convert crfpp.model chunk.model
      crftool convert --to crfpp-text chunk.model chunk.txt
    """
    if target == "-":
        raise click.UsageError("a model is written to a file; give its name as OUT")
    check_model_target(target, [source], is_model)
    save_model(load_model("/dev/stdin" if source == "-" else source), target, to)
