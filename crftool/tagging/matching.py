"""Gives text to a model in the encoding and form that it was trained on."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from crftool.corpus.blocks import block_names
from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import ASCII, LEGACY, UTF8, Survey, codec_name, for_model, is_unicode
from crftool.corpus.formats.conllu import COLUMN_NAMES
from crftool.corpus.items import WrongValue, as_bytes
from crftool.corpus.options import Needs
from crftool.corpus.roles import Sample, are_spelled_out, find_word
from crftool.corpus.strings import Strings
from crftool.corpus.text.tokeniser import Habits, Tokeniser
from crftool.errors import UsageError, quoted, warn
from crftool.kernels.arrays import Longs
from crftool.model.model import Model
from crftool.tagging import raw
from crftool.tagging.mistaken_text import doubt_of_rows

if TYPE_CHECKING:
    from crftool.corpus.item_lists import ItemCollector

SAMPLE_ATTRIBUTES = 10_000


class Matcher:
    """Warns once, however many corpora it adapts. May be shared between threads."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._warned = False
        self._array_keys: dict[tuple[str, int], Longs] = {}

    @cached_property
    def needs(self) -> Needs:
        """Of the reader. Like crf_test, `tag` takes any row that has the columns that it reads."""
        model = self.model
        if model.template.takes_attributes:
            return Needs(attributes=True, fallback=self.declared_in_training)
        counts_as_crfpp = not model.template.is_bundled or model.label_column == len(COLUMN_NAMES)
        learnt = str(model.label_column or len(COLUMN_NAMES))
        return Needs(
            uneven_from=model.columns_for(0),
            as_crfpp=counts_as_crfpp and not model.knows_conllu,
            label_column=None if model.knows_conllu else learnt,
            keeps_quotes=all(label.startswith(b'"') for label in model.labels),
            lone_openings=model.template.reads_past,
            fallback=self.declared_in_training,
        )

    def needs_for(self, cuts_sentences: bool = True) -> Needs:
        """Of the reader of files, which may hold running text."""

        def habits() -> Habits:
            from crftool.corpus.text.habits import spelling_as

            own = (
                self.tokeniser if cuts_sentences else self.tokeniser._replace(cuts_sentences=False)
            )
            return spelling_as(self.model.labels, own, self.model.scheme == "IOB1")

        def check(name: str, head: bytes) -> None:
            if doubt := doubt_of_rows(self.model, name, head):
                warn(doubt)

        reads_rows = not self.model.template.takes_attributes
        return replace(self.needs, habits=habits, check_rows=check if reads_rows else None)

    @cached_property
    def tokeniser(self) -> Tokeniser:
        return raw.tokeniser_of(self.model)

    def check_columns(self, has: int, where: str) -> None:
        raw.check_columns(self.model, has, where)

    def with_word(self, corpus: Corpus, is_file: bool = True) -> Corpus:
        """Rows from Python are not searched for their word, unless the training data had to be."""
        template, given = self.model.template, corpus.format.given_word
        if corpus.items:
            self._doubt_attributes(corpus)
            return corpus
        if corpus.format.is_text:
            self.check_columns(max(corpus.columns - 1, 1), corpus.where(0))
            return corpus
        if corpus.columns < 2 or not (is_file or self.model.word_column or given):
            return corpus
        word = self._word(corpus, is_file) if given is None else given
        if doubt := template.doubt_about_word(corpus, word):
            warn(doubt)
        return corpus.with_format(word_column=word) if template.is_bundled else corpus

    def _word(self, corpus: Corpus, is_file: bool) -> int:
        model, form, learnt = self.model, corpus.format, self.model.word_column
        fits = corpus.columns >= model.columns_needed and form.name == model.data_format
        if model.is_word_given and fits and not {*Sample(corpus).values(learnt)} <= {*model.labels}:
            return learnt
        word = find_word(corpus)
        if word and not learnt and form.found_word is None:
            # A co-process may begin with a sentence such as `1 2 3`.
            word *= are_spelled_out(Sample(corpus).values(word))
        elif word == 0 and learnt and fits and form.found_word is None:
            # One short sentence may be too little to show a pattern.
            firsts = set(Sample(corpus).values(0)) - {b"", *model.labels}
            word = learnt if all(re.search(rb"\d", value) for value in firsts) else 0
        is_news = word != learnt and (word or model.is_word_given) and form.found_word is None
        if is_news and model.template.is_bundled:
            flag = f"--word-column {word} to confirm it, or another to correct it"
            warn(
                f"{corpus.where(0)}: column {word} is read as the word, such as"
                f" {quoted(corpus.cell(0, word))}, though in training it was column {learnt};"
                f" give {flag if is_file else 'rows as in training, or only the words'}"
            )
        return word

    def adapt(self, corpus: Corpus) -> Corpus:
        if corpus.tokens == 1:
            self._doubt_running_text(corpus)
        if corpus.vocabulary.text.max(initial=0) < 0x80:
            return corpus
        if corpus.format.tokeniser and not self._warned:
            long = corpus.vocabulary.take(
                np.flatnonzero(corpus.vocabulary.lengths() > raw.LONGEST_WORD)
            )
            words = (word.decode(errors="replace") for word in long.tolist())
            if doubt := raw.doubt_of_cut(corpus.format.tokeniser, words):
                self._warn_once(f"{corpus.files[0][1]}: {doubt}")
        return for_model(corpus, self.encoding, self.model.origin != "crftool", self._warn_once)

    @cached_property
    def encoding(self) -> str | None:
        """A peer's model does not say, so its names are read, once some text is not ASCII."""
        model = self.model
        if model.encoding is not None:
            return ASCII if model.source_encoding == ASCII else model.encoding
        parts = [model.node_attributes.names, model.edge_attributes.names, Strings.of(model.labels)]
        survey = Survey(Strings.join(parts))
        if model.origin == "wapiti" and len(survey.invalid):
            return None  # its patterns cut characters in two, so invalid names prove nothing
        return survey.encoding

    @property
    def declared_in_training(self) -> str | None:
        """The legacy encoding that `learn --encoding` converted the training data from."""
        name = self.model.source_encoding
        if name is None or name in (ASCII, LEGACY, UTF8) or is_unicode(name):
            return None
        try:
            return codec_name(name)
        except UsageError:
            return None

    def array_keys(self, prefix: str, size: int) -> Longs:
        """Of the numbers of an array, whose size is checked once against the model's names."""
        if (prefix, size) not in self._array_keys:
            keys = block_names(as_bytes(prefix), 2 * size + 1).keys()
            known = np.flatnonzero(self.model.node_attributes.index.find(keys) >= 0)
            learnt, what = int(known.max(initial=-1)) + 1, f"the array {quoted(prefix[:-1])}"
            remedy = "give arrays like those that it was trained on"
            if learnt > size:
                raise WrongValue(f"{what} has {size:,} numbers, but the model has more; {remedy}")
            if 0 < len(known) == learnt < size:  # or else L1 has dropped some, as it may the last
                warn(f"{what} has {size:,} numbers, but only {learnt:,} have weights; {remedy}")
            self._array_keys[prefix, size] = keys[:size]
        return self._array_keys[prefix, size]

    def collect(self, sentences: Any, known: Any = None) -> ItemCollector:
        """Sentences of feature dicts, with any labels that are known."""
        from crftool.corpus.item_lists import collect

        found = collect(sentences, known)
        for array in found.block_sizes.items():
            self.array_keys(*array)
        return found

    def _doubt_attributes(self, corpus: Corpus) -> None:
        """Any file with tabs can be read as attributes."""
        self.model.template.check_source(corpus)
        assert corpus.items
        if len(ids := corpus.items.ids[:SAMPLE_ATTRIBUTES]):
            names = corpus.vocabulary.take(ids)
            if self.model.node_attributes.index.find(names.keys()).max() < 0:
                warn(
                    f"{corpus.where(0)}: the model knows none of the first attributes, such as"
                    f" {quoted(names[0])}; give it those it was trained on, after each label"
                )

    @cached_property
    def most_columns(self) -> int:
        """Of a lone token. A sentence typed on one line reads as one, with many unused columns."""
        model = self.model
        return max(model.columns_needed, max(model.learnt_columns, default=0) + 1) + 1

    def _doubt_running_text(self, corpus: Corpus) -> None:
        model = self.model
        if model.origin != "crftool" or corpus.format.column_names or corpus.lines[0] != 1:
            return
        if corpus.columns > self.most_columns:
            warn(
                f"{corpus.where(0)}: this is read as one token with {corpus.columns} columns;"
                " if it is a sentence, give --text, or give each token its own row"
            )

    def _warn_once(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            warn(message)
