"""Says how labels were scored, wherever a reader might take the figure for another."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from crftool.corpus.formats.headers import FEWEST_TOKENS_UNDER_HEADER
from crftool.corpus.schemes import BLANKS, names_outside, part_of, spelling_of
from crftool.errors import DataError, quoted
from crftool.evaluation.scores import ScoreOptions
from crftool.evaluation.tagged import SURELY_WRONG, Tagged

LONG_RUNS = 1.5  # tokens of one label, on average; parts of speech have about 1.1
FEW_LABELS = 10  # among more, _ or - is likelier a tag for punctuation than a blank


def notices(tagged: Tagged, options: ScoreOptions, name: str) -> Iterator[str]:
    """Raises DataError where a score would mean nothing."""
    true, predicted = (
        {tagged.labels[i] for i in np.flatnonzero(np.bincount(ids))}
        for ids in (tagged.truth, tagged.predicted)
    )
    labels, first = true | predicted, tagged.labels[tagged.truth[0]]
    spelling = spelling_of(labels, options.scheme, options.outside_labels)
    if absent := sorted(set(options.outside_labels) - labels):
        yield f"{name}: no label is {quoted(absent[0])}, which --outside names; check its spelling"
    unnamed = [one for one in spelling.assumed if not names_outside(one)] if spelling else labels
    if not true & predicted and unnamed:
        yield _nothing_in_common(tagged, name)
    elif spelling and spelling.assumed:
        shown = ", ".join(map(quoted, spelling.assumed[:5]))
        yield (
            f"{name}: {shown} is taken for O, which is outside all chunks; give --outside"
            f" {quoted(spelling.assumed[0])} to confirm it, or --scheme tokens to score each token"
        )
    elif not spelling and options.scheme is None and len(tagged.column_names) == 1:
        yield from (f"{name}: {why}" for why in _why_tokens(tagged, labels))
    is_lone = first not in predicted and np.count_nonzero(tagged.truth == tagged.truth[0]) == 1
    if is_lone and not part_of(first) and len(tagged.truth) >= FEWEST_TOKENS_UNDER_HEADER:
        yield (
            f"{name}: the true label {quoted(first)} is seen only on the first line; if that is a"
            " header, remove it or give --skip-header"
        )


def _nothing_in_common(tagged: Tagged, name: str) -> str:
    problem = (
        f"{name}: the truth, such as {quoted(tagged.labels[tagged.truth[0]])}, and the"
        f" predictions, such as {quoted(tagged.labels[tagged.predicted[0]])}, have no label in"
        " common; say where the true labels are with --truth FILE or --label-column N"
        " (or N,M for labels of several columns)"
    )
    if len(tagged.truth) >= SURELY_WRONG:
        raise DataError(problem)
    return problem


def _why_tokens(tagged: Tagged, labels: set[str]) -> Iterator[str]:
    """Nothing, for labels such as parts of speech, which nobody would take for chunks."""
    odd = sorted(label for label in labels if not part_of(label))
    typed = [label for label in labels if (part_of(label) or ("", ""))[1]]
    changes = np.count_nonzero(np.diff(tagged.truth)) + 1
    if all(len(label) > 2 and label[0] == label[-1] == '"' for label in labels):
        yield "every label is in quotation marks; remove them, or quote all cells between tabs"
    elif odd and (2 * len(odd) < len(labels) or len(typed) >= len(odd)):
        flag = "--scheme bio" if odd[1:] else f"--outside {quoted(odd[0])} or --scheme bio"
        yield (
            f"{quoted(odd[0])} marks no chunk, so tokens are scored rather than chunks; to score"
            f" chunks, with such labels outside them, give {flag}"
        )
    elif (
        any(names_outside(x) for x in labels)
        or len(tagged.truth) >= LONG_RUNS * changes
        or (labels & BLANKS and len(labels) < FEW_LABELS)
    ):
        yield (
            "the labels have no prefixes such as B-, so tokens are scored rather than chunks; to"
            " score each run of one label as a chunk, give --scheme io, or else --scheme tokens"
        )
