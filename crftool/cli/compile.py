"""crftool compile"""

from __future__ import annotations

import click
from tqdm import tqdm

from crftool.cli.help import Command
from crftool.errors import Error, counted
from crftool.kernels.runtime.loader import LOADER, all_kernels


@click.command("compile", cls=Command)
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def command(quiet: bool) -> None:
    """Compile all the kernels now, so that no later command waits for them.

    They go to NUMBA_CACHE_DIR, or else to the user's cache. They serve only this kind of processor,
    unless NUMBA_CPU_NAME names a family, both now and later.

    \b
    Example:
      NUMBA_CACHE_DIR=/opt/kernels NUMBA_CPU_NAME=x86-64-v3 crftool compile
    """
    kernels = list(all_kernels())
    LOADER.prepare([kernel.symbol for kernel in kernels])
    for kernel in tqdm(kernels, unit=" kernels", leave=False, delay=1, disable=quiet or None):
        kernel.load()
    if not (folder := LOADER.cache.folder):
        raise Error("the kernels could not be kept; set NUMBA_CACHE_DIR to a folder of your own")
    if not quiet:
        click.echo(f"{counted(len(kernels), 'kernel')} are ready in {folder}")
