"""Finds an encoder's files, in a folder or on the Hugging Face hub. None of its code is fetched."""

from __future__ import annotations

import contextlib
import fnmatch
import functools
import glob
import hashlib
import json
import os
import pathlib
import sys
from collections.abc import Iterator
from typing import Any

from crftool.errors import Error, ModelError
from crftool.extras import require

WEIGHTS, SETTINGS = ["model.safetensors", "model-*.safetensors"], ["*.json", "*.txt", "*.model"]
VOCABULARIES = ["tokenizer.json", "vocab.*", "*.model"]
SHARD_INDEX = "model.safetensors.index.json"
_WANTED = {"allow_patterns": WEIGHTS + SETTINGS, "ignore_patterns": "*/*"}


def find_encoder(name: str, revision: str | None, flag: str) -> tuple[str, str | None, str]:
    """Its folder, its commit if it is from the hub, and the digest of its weights."""
    is_local = os.path.isdir(name)
    folder, commit = (os.path.abspath(name), None) if is_local else _fetch(name, revision, flag)
    if not (weights := files_among(folder, WEIGHTS)):
        raise ModelError(
            f"{name}: there is no model.safetensors, and weights of other forms can run code;"
            " choose another encoder, or save this one again with save_pretrained"
        )
    return folder, commit, digest_of(weights)


def _fetch(name: str, revision: str | None, flag: str) -> tuple[str, str]:
    """Its folder in the hub's cache, and its commit. The hub is asked only for what is missing."""
    if os.path.isabs(name) or name.startswith(".") or os.path.exists(name):
        raise ModelError(f"{name}: no such folder; give the encoder's with {flag}")
    hub, folder = require("huggingface_hub", flag.removeprefix("--")), ""
    with contextlib.suppress(Exception):
        # The second call refuses a cache that lacks any wanted file, even one that is never read.
        file = hub.try_to_load_from_cache(name, WEIGHTS[0], revision=revision)
        held = (
            os.path.dirname(file)
            if isinstance(file, str)
            else hub.snapshot_download(name, revision=revision, local_files_only=True, **_WANTED)
        )
        if files_among(held, WEIGHTS):  # the rest must be of their commit
            folder, revision = held, os.path.basename(held)
    try:
        if not folder or _missing(hub, name, folder):
            with _downloading(hub, name):
                folder = hub.snapshot_download(name, revision=revision, **_WANTED)
                for file in _missing(hub, name, folder):
                    _ask_for(hub, name, file, os.path.basename(folder))
    except Exception as error:
        # Without the hub, what is there may be all that it has.
        needed = [VOCABULARIES, *([file] for file in _model_files(folder))]
        if not (folder and all(files_among(folder, patterns) for patterns in needed)):
            raise Error(
                f"{name}: cannot download the encoder: {first_line(error)}; check the name and"
                " the network, or give a folder"
            ) from None
    return folder, os.path.basename(folder)


def _missing(hub: Any, name: str, folder: str) -> list[str]:
    """Other programs leave parts of a model in the cache, as does a download that was stopped."""
    vocabulary = "vocab.txt" if files_among(folder, ["vocab.txt"]) else "tokenizer.json"
    known = functools.partial(hub.try_to_load_from_cache, name, revision=os.path.basename(folder))
    files = *_model_files(folder), "tokenizer_config.json", vocabulary
    return [file for file in files if known(file) is None]


def _model_files(folder: str) -> list[str]:
    """The names of the settings and the weights."""
    if files_among(folder, WEIGHTS[:1]) or not files_among(folder, WEIGHTS):
        return ["config.json"]
    shards: set[str] = set()
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        index = json.loads(pathlib.Path(folder, SHARD_INDEX).read_bytes())
        shards = set(fnmatch.filter(index["weight_map"].values(), WEIGHTS[1]))
    return ["config.json", SHARD_INDEX, *sorted(shards)]


def _ask_for(hub: Any, name: str, file: str, commit: str) -> None:
    """If the hub has no such file, its cache notes that, and the file is no longer missing."""
    try:
        hub.hf_hub_download(name, file, revision=commit)
    except hub.errors.EntryNotFoundError as error:
        if isinstance(error, hub.errors.LocalEntryNotFoundError):  # the hub did not answer
            raise


@contextlib.contextmanager
def _downloading(hub: Any, name: str) -> Iterator[None]:
    if not hub.constants.HF_HUB_OFFLINE:
        print(
            f"crftool: downloading the encoder {name} from {hub.constants.ENDPOINT}; only its"
            " settings and safetensors weights are fetched, and none of its code is run",
            file=sys.stderr,
        )
    hides_bars = not (sys.stderr.isatty() or hub.utils.are_progress_bars_disabled())
    try:
        if hides_bars:
            hub.utils.disable_progress_bars()
        yield
    finally:
        if hides_bars:
            hub.utils.enable_progress_bars()


def files_among(folder: str, patterns: list[str]) -> list[str]:
    found = (name for pattern in patterns for name in glob.glob(pattern, root_dir=folder))
    return [os.path.join(folder, name) for name in sorted(found)]


def digest_of(paths: list[str]) -> str:
    """Of 64 KiB in every MiB. Training changes nearly all weights, so that tells models apart."""
    digest = hashlib.sha256()
    for path in paths:
        with open(path, "rb") as file:
            for at in range(0, os.path.getsize(path), 1 << 20):
                file.seek(at)
                digest.update(file.read(1 << (16 if path.endswith(".safetensors") else 20)))
    return digest.hexdigest()[:24]


def first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")[:300]
