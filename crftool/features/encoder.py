"""Token vectors from a frozen Hugging Face encoder. No other module imports torch.

A token's vector is the mean of the last layers over its word pieces (Devlin and others, 2019, 5.3).
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import itertools
import json
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from crftool.corpus.blocks import ENCODED, Block
from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import codec
from crftool.errors import ModelError, warn
from crftool.extras import require, require_installed
from crftool.features.hub import SETTINGS, digest_of, files_among, find_encoder, first_line
from crftool.features.tables import LONGEST_ACRONYM
from crftool.features.template import EncoderRecord
from crftool.features.vector_cache import VectorCache, vectors_by_sentence
from crftool.kernels.arrays import Array, offsets
from crftool.lazy import cached_property
from crftool.machine import usable_cores

# Saved models rest on these, and on `_recased`.
LAYERS = 4
LONGEST_WINDOW = 512  # word pieces
SAMPLE = (  # of words, whose pieces a model remembers
    "The ferry McDonald's U.S. don't e-mail 1996-08-22 3.14 ( \" , naïve Straße Москва Ελλάδα"
    " القاهرة हिन्दी 東京 서울 ไทย"
)

BATCH_PIECES = 1024
_NO_CODE = {"trust_remote_code": False, "local_files_only": True}


class _Window(NamedTuple):
    """Of word pieces. Each piece takes its vector from the window where it has most context."""

    read: range
    kept: range


class _Loaded(NamedTuple):
    tokenizer: Any
    model: Any
    opening: list[int]  # the special pieces before a window
    closing: list[int]
    room: int  # for the pieces between them


class Encoder:
    """Threads may share it. Its weights are loaded only once there is something to encode."""

    def __init__(
        self, name: str, revision: str | None = None, threads: int = 0, is_old: bool = False
    ) -> None:
        """`is_old` gives the vectors of older models, which vary with transformers' version."""
        for module in ("torch", "transformers"):  # before a download, and without the import
            require_installed(module, "encoder")
        folder, commit, self.digest = find_encoder(name, revision, "--encoder")
        self.name = name if commit else folder
        self._revision, self._is_old = commit or self.digest, is_old
        self._folder, self._threads, self._lock = folder, threads, threading.Lock()

    @cached_property
    def record(self) -> EncoderRecord:
        cut = json.dumps([self._around, self._pieces(SAMPLE.split())])
        return EncoderRecord(
            self.name,
            self._revision,
            self.digest,
            pieces=hashlib.sha256(cut.encode()).hexdigest()[:24],
            transformers=str(require("transformers", "encoder").__version__),
        )

    def runs_words_together(self) -> bool:
        return self._pieces(["word"]) != _cut_in_text(self._tokenizer, ["word"])

    def prepare(self, threads: int) -> None:
        """Load it now, to work on so many threads."""
        with self._lock:
            self._threads, _ = threads, self._loaded

    def block(
        self, corpus: Corpus, column: int = 0, cached: bool = False, quiet: bool = False
    ) -> Block:
        words, ids = corpus.distinct(column)
        texts = [word.decode(codec(corpus.encoding), "replace") for word in words.tolist()]
        tokens = [texts[i] for i in ids.tolist()]
        sentences = [_recased(tokens[a:b]) for a, b in itertools.pairwise(corpus.starts.tolist())]
        cache = None
        if cached:
            settings = digest_of(files_among(self._folder, SETTINGS))
            cache = VectorCache(f"{self.digest}-{settings}-{self.record.pieces}-{LAYERS}")
        return Block(ENCODED, *vectors_by_sentence(sentences, self._encode, cache, quiet))

    def _encode(self, sentences: Sequence[Sequence[str]]) -> Iterator[tuple[int, Array]]:
        """After each batch: how many tokens are done, and the vectors, which the last completes."""
        torch = require("torch", "encoder")
        with self._lock, _on_threads(torch, self._threads or usable_cores()), torch.no_grad():
            by_token, room = self._pieces(list(itertools.chain(*sentences))), self._loaded.room
            pieces, counts = list(itertools.chain(*by_token)), np.array(list(map(len, by_token)))
            owners = torch.from_numpy(np.repeat(np.arange(len(counts)), counts))
            bounds = offsets(counts)[offsets(np.array(list(map(len, sentences))))].tolist()
            windows = [w for a, b in itertools.pairwise(bounds) for w in _windows(a, b, room)]
            shares, sums, done = torch.from_numpy(1 / counts).float()[owners, None], None, 0
            for batch in _batches(windows):
                states = self._states(torch, [pieces[w.read.start : w.read.stop] for w in batch])
                sums = torch.zeros(len(counts), states.shape[-1]) if sums is None else sums
                for own, (read, kept) in zip(states, batch, strict=True):
                    span, own = slice(kept.start, kept.stop), own[kept.start - read.start :]
                    sums.index_add_(0, owners[span], own[: len(kept)] * shares[span])
                    done += len(kept)
                yield len(counts) * done // len(pieces), sums.numpy()

    def _pieces(self, tokens: list[str]) -> list[list[int]]:
        """Of each token. A word of invisible characters has none, and so is the unknown piece."""
        tokenizer, words = self._tokenizer, list(dict.fromkeys(tokens))
        cut = (_cut_alone if self._is_old else _cut_in_text)(tokenizer, words)
        unknown, known = [tokenizer.unk_token_id or 0], zip(words, cut, strict=True)
        return list(map({word: ids or unknown for word, ids in known}.__getitem__, tokens))

    def _states(self, torch: Any, windows: list[list[int]]) -> Any:
        """(windows, pieces or more, size), for windows of which the first is the longest."""
        tokenizer, model, opening, closing, _ = self._loaded
        rows = [[*opening, *pieces, *closing] for pieces in windows]
        gaps, padding = [len(rows[0]) - len(row) for row in rows], tokenizer.pad_token_id or 0
        ids = [row + [padding] * gap for row, gap in zip(rows, gaps, strict=True)]
        mask = [[1] * (len(rows[0]) - gap) + [0] * gap for gap in gaps]
        with self._worded():
            given = {"input_ids": torch.tensor(ids), "attention_mask": torch.tensor(mask)}
            output = model(**given, output_hidden_states=True)
            layers, last = list(output.hidden_states[1:]), output.get("last_hidden_state")
            if not self._is_old and last is not None and last.shape == layers[-1].shape:
                layers[-1] = last  # only some versions list it after its final norm
            return torch.stack(layers[-LAYERS:]).mean(0)[:, len(opening) :]

    @cached_property
    def _tokenizer(self) -> Any:
        transformers = require("transformers", "encoder")
        alone = {"add_prefix_space": True} if self._is_old else {}
        with self._worded(), _silenced(transformers.logging):
            tokenizer = transformers.AutoTokenizer.from_pretrained(
                self._folder, split_special_tokens=True, **alone, **_NO_CODE
            )
            if len(tokenizer) <= len(tokenizer.all_special_ids):
                raise ValueError("its tokenizer's files are missing")
        return tokenizer

    @cached_property
    def _around(self) -> tuple[list[int], list[int]]:
        """The special pieces before a window, and those after it."""
        tokenizer = self._tokenizer
        with self._worded():
            probe = tokenizer("a", return_special_tokens_mask=True)
            ids, are_special = probe["input_ids"], probe["special_tokens_mask"]
            return ids[: are_special.index(0)], ids[len(ids) - are_special[::-1].index(0) :]

    @cached_property
    def _loaded(self) -> _Loaded:
        transformers = require("transformers", "encoder")
        tokenizer, around = self._tokenizer, self._around
        with self._worded(), _silenced(transformers.logging):
            model, loading = transformers.AutoModel.from_pretrained(
                self._folder, use_safetensors=True, output_loading_info=True, **_NO_CODE
            )
            # transformers would fill them at random.
            if lost := sorted(k for k in loading["missing_keys"] if not k.startswith("pooler.")):
                raise ValueError(f"it lacks the weights {lost[0]}")
        positions = getattr(model.config, "max_position_embeddings", -1)
        limits = LONGEST_WINDOW, tokenizer.model_max_length, positions - 2  # RoBERTa reserves two
        room = min(limit for limit in limits if limit > 0) - sum(map(len, around))
        model = model.get_encoder() if model.config.is_encoder_decoder else model
        return _Loaded(tokenizer, model.float().eval(), *around, room)

    @contextlib.contextmanager
    def _worded(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # each of these libraries has its own
            raise ModelError(
                f"{self.name}: cannot use this as an encoder: {first_line(error)}; name a"
                " text encoder that transformers can load without running its code"
            ) from None


@functools.lru_cache(2)
def encoder_for(record: EncoderRecord) -> Encoder:
    """The one that a model was trained with."""
    is_commit = record.revision != record.digest
    encoder = Encoder(record.name, record.revision if is_commit else None, is_old=not record.pieces)
    if encoder.digest != record.digest:
        raise ModelError(
            f"{record.name}: these are not the weights of the encoder that the model was trained"
            " with; name that one with --encoder, or train again"
        )
    if record.pieces and (now := encoder.record).pieces != record.pieces:
        remedy = "name an encoder with the tokenizer's old files with --encoder"
        if now.transformers != record.transformers:
            remedy = f"install transformers {record.transformers} in place of {now.transformers}"
        raise ModelError(
            f"{record.name}: this encoder now cuts words into other pieces than when the model was"
            f" trained; {remedy}, or train again"
        )
    if not record.pieces and encoder.runs_words_together():
        warn(
            f"{record.name}: this model is from an older crftool, and so its encoder sees no spaces"
            " between words, which costs accuracy; train it again"
        )
    return encoder


def _cut_in_text(tokenizer: Any, words: list[str]) -> list[list[int]]:
    """The pieces that each has after another word and a space.

    Tokenisers mark a word's start in many ways, and `add_prefix_space` reaches only some of them,
    which differ by the version of transformers. But all must cut running text rightly.
    """

    def cut(texts: list[str]) -> list[list[int]]:
        return tokenizer(texts, add_special_tokens=False, verbose=False)["input_ids"]

    lead, *after = cut(["a", *(f"a {word}" for word in words)])
    return [
        ids[len(lead) :] if ids[: len(lead)] == lead else cut([f" {word}"])[0]  # a piece spans both
        for word, ids in zip(words, after, strict=True)
    ]


def _cut_alone(tokenizer: Any, words: list[str]) -> list[list[int]]:
    given = [[word] for word in words]
    return tokenizer(given, is_split_into_words=True, add_special_tokens=False)["input_ids"]


def _recased(words: list[str]) -> list[str]:
    """A cased encoder has seen few words in capitals, and would cut them into letters."""
    longest = 1 if "".join(words).isupper() else LONGEST_ACRONYM
    return [word.title() if len(word) > longest and word.isupper() else word for word in words]


def _windows(begin: int, end: int, room: int) -> Iterator[_Window]:
    """Over a sentence's pieces. They overlap by half."""
    firsts = [*range(begin, end - room, max(room // 2, 1)), max(end - room, begin)]
    cuts = [begin, *((a + b + room) // 2 for a, b in itertools.pairwise(firsts)), end]
    for first, kept in zip(firsts, itertools.pairwise(cuts), strict=True):
        yield _Window(range(first, min(first + room, end)), range(*kept))


def _batches(windows: list[_Window]) -> Iterator[list[_Window]]:
    """Of like lengths, the longest first."""
    windows, at = sorted(windows, key=lambda window: -len(window.read)), 0
    while at < len(windows):
        count = max(BATCH_PIECES // (len(windows[at].read) + 2), 1)
        yield windows[at : at + count]
        at += count


@contextlib.contextmanager
def _on_threads(torch: Any, count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextlib.contextmanager
def _silenced(logging: Any) -> Iterator[None]:
    """transformers would list the weights of the heads that are not used."""
    level, has_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if has_bars:
            logging.enable_progress_bar()
