"""The tokeniser that cuts running text as the tokens of some data were cut."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.schema import LEGACY
from crftool.corpus.strings import Strings
from crftool.corpus.text.characters import codes_of, ends_in_stop, kinds_of
from crftool.corpus.text.cutter import sentence_beginnings
from crftool.corpus.text.token_offsets import TokenOffsets
from crftool.corpus.text.tokeniser import CHARACTERS, WHITESPACE, WORDS, Tokeniser
from crftool.kernels.arrays import Array
from crftool.kernels.text.tokens import FLAG, LONGEST_KNOWN, SPACE, UNSPACED

SAMPLE_TOKENS, SAMPLE_SENTENCES = 500_000, 500
SINGLE_SHARE = 0.9  # of the tokens, which are then characters; numbers are often kept whole
STOPPED_SHARE = 0.25  # of sentences; the rest may be headlines and the rows of tables
RECUT_SHARE = 0.01  # of tokens, that a better rule for ordinary text may cut otherwise
JOINERS = "-.'/&@+:"
_INNER = re.compile(f"(?<=\\w)[{JOINERS}](?=\\w)")
_KNOWN = re.compile(r"[^\W\d_][\w.]*\.|'[^\W\d_]{1,3}|[^\W\d_]+'|n't", re.IGNORECASE)


def fit_tokeniser(corpus: Corpus, rule: str | None = None) -> Tokeniser | None:
    """For a model of these data. None if they have no words, or their characters are not known."""
    if corpus.items or (corpus.encoding == LEGACY and rule is None):
        return None
    words = corpus.ids[:, corpus.word_column]
    tokeniser = corpus.schema.tokeniser or fit_to_words(counts_of(corpus.vocabulary, words))
    tokeniser = tokeniser.with_rule(rule)
    sample = np.arange(0, corpus.sentences, corpus.sentences // SAMPLE_SENTENCES + 1)
    texts = joined(corpus.select(sample), tokeniser.glue).texts()
    # A citation ends in a stop too, but has several more inside it.
    stopped = [text for text in texts if ends_in_stop(text)]
    several = sum(len(sentence_beginnings(text, tokeniser)) > 0 for text in stopped)
    are_sentences = len(stopped) >= STOPPED_SHARE * len(texts) and 3 * several < len(stopped)
    return tokeniser._replace(cuts_sentences=are_sentences)


def is_spaced(corpus: Corpus) -> bool:
    """Whether text that was cut at white space had been cut into tokens before it was annotated.

    Its marks then stand alone, or it has hardly any. Ordinary text will need more cutting.
    """
    counts = counts_of(corpus.vocabulary, corpus.ids[:, corpus.word_column])
    if (tokeniser := fit_to_words(counts)).rule == WHITESPACE:
        return False
    parts = np.diff(TokenOffsets.cut(list(counts), tokeniser).first_tokens).tolist()
    changed = sum(count for count, n in zip(counts.values(), parts, strict=True) if n > 1)
    alone = sum(counts[mark] for mark in ",;:.!?")
    return changed <= max(RECUT_SHARE * counts.total(), 2 * alone)


def words_of(corpus: Corpus) -> list[str]:
    """Of each token."""
    if not corpus.tokens:
        return []
    values, which = corpus.distinct(corpus.word_column)
    words = [shown(value) for value in values.tolist()]
    return [words[i] for i in which.tolist()]


def joined(corpus: Corpus, glue: str) -> TokenOffsets:
    """A text for each sentence of data that came as tokens."""
    words, bounds = words_of(corpus), itertools.pairwise(corpus.starts.tolist())
    return TokenOffsets.of_tokens([words[begin:end] for begin, end in bounds], glue)


def counts_of(vocabulary: Strings, ids: Array) -> Counter[str]:
    counts = np.bincount(ids[:: len(ids) // SAMPLE_TOKENS + 1])
    used = np.flatnonzero(counts)
    words = (word.decode(errors="replace") for word in vocabulary.take(used).tolist())
    return Counter(dict(zip(words, counts[used].tolist(), strict=True)))


def fit_to_words(counts: Mapping[str, int]) -> Tokeniser:
    """From how often each token occurs."""
    codes, weights = codes_of("".join(counts)), np.array(list(counts.values()))
    owners, kinds = np.repeat(np.arange(len(counts)), list(map(len, counts))), kinds_of(codes)
    lengths = np.bincount(owners, minlength=len(counts))
    if kinds.max(initial=0) >= FLAG:  # several code points may be one character
        lengths = np.diff(TokenOffsets.cut(list(counts), Tokeniser(CHARACTERS)).first_tokens)
        lengths += np.bincount(owners[kinds == SPACE], minlength=len(counts))
    if weights[lengths <= 1].sum() >= SINGLE_SHARE * weights.sum():
        return Tokeniser(CHARACTERS)
    if 2 * weights[owners[kinds == UNSPACED]].sum() > weights[owners].sum():
        return Tokeniser(WHITESPACE)  # no rule can find such words, so the text must come cut
    marked = Counter[str]()
    for word in itertools.filterfalse(str.isalnum, counts):
        marked[word.replace("’", "'")] += counts[word]
    glued = sum(n for word, n in marked.items() if word[1:] and word.endswith((",", ";", ":")))
    if glued > sum(marked[mark] for mark in ",;:"):
        return Tokeniser(WHITESPACE)
    return Tokeniser(WORDS, *_refinements(marked, counts))


def _refinements(marked: Counter[str], counts: Mapping[str, int]) -> tuple[str, frozenset[str]]:
    inside = Counter({"-": 1})  # with no evidence, a hyphenated name is best kept whole
    known = set()
    for word, count in marked.items():
        for mark in set(_INNER.findall(word)):
            inside[mark] += count
        if len(word) <= LONGEST_KNOWN and _KNOWN.fullmatch(word):
            # Not an ordinary word that was left with its stop or its quotation mark by a slip.
            stem = word.strip("'.")
            if "'" in word[:2] or count >= counts.get(stem, 0) + stem.islower():
                known.add(word if word[-1] == "." else word.lower())
                inside["." if word[-1] == "." else "'"] += count
    # A stop and an apostrophe stand alone for other reasons, too.
    joiners = [m for m in JOINERS if 2 * inside[m] > (0 if m in ".'" else marked[m])]
    return "".join(joiners).replace("'", "'’"), frozenset(known)
