"""What `tag` and `explain` share: a model, and the input to apply it to."""

from __future__ import annotations

import functools
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from crftool.cli.flags import Command, flags
from crftool.corpus.options import ReadOptions
from crftool.errors import UsageError
from crftool.model.model import Model
from crftool.model.storage import load_model
from crftool.reading.opening import data_files

if TYPE_CHECKING:
    from crftool.corpus.token_vectors import TokenVectors

# The reader and the writer have their own messages for a path that cannot be used.
FILE = click.Path(allow_dash=True, readable=False)


class Application(NamedTuple):
    model: str
    files: tuple[str, ...]
    names: dict[str, str]  # of the files, if the output must tell them apart
    reading: ReadOptions
    token_vectors: str | None
    encoder: str | None

    @property
    def inputs(self) -> list[str | None]:
        return [self.model, *self.files, self.token_vectors]

    def load(self) -> tuple[Model, TokenVectors | None]:
        vectors = None
        if self.token_vectors is not None:
            from crftool.corpus.token_vectors import TokenVectors

            vectors = TokenVectors(self.token_vectors)
        return load_model(self.model).with_encoder(self.encoder), vectors


def applying(command: Command) -> Command:
    """Gives a command these arguments, and passes them on as one, which is `given`."""

    @click.argument("files", nargs=-1, metavar="[FILE]...", type=FILE)
    @click.option("-m", "--model", required=True, type=FILE, metavar="FILE", help="The model.")
    @click.option("--text", is_flag=True, help="The input is raw text; see --record.")
    @click.option("--token-vectors", type=FILE, metavar="FILE", help="A .npy row for each token.")
    @click.option(
        "--encoder", metavar="NAME", help="Where the model's encoder is, if it has moved."
    )
    @flags("reading", ReadOptions)
    @functools.wraps(command)
    def bundled(
        files: tuple[str, ...], model: str, text: bool, reading: ReadOptions, **rest: Any
    ) -> Any:
        if text and reading.input not in (None, "text"):
            raise UsageError(
                f"--text is for raw lines, and --input is {reading.input}; leave one out"
            )
        reading = replace(reading, input="text") if text else reading
        paths = tuple(data_files(files or ["-"], reading, any_folder=True))
        if model == "-" and "-" in paths:
            raise UsageError("standard input cannot hold both the model and the data; name a FILE")
        names = {path: path for path in paths if paths[1:] or any(map(os.path.isdir, files))}
        sources = rest.pop("token_vectors"), rest.pop("encoder")
        return command(given=Application(model, paths, names, reading, *sources), **rest)

    return bundled
