"""Files to a Corpus, a piece at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from crftool.corpus.collector import Collector, parse
from crftool.corpus.corpus import Corpus
from crftool.corpus.cutting import contents, data_files, pieces
from crftool.corpus.options import Needs, ReadOptions, Section
from crftool.corpus.piece import Piece
from crftool.errors import DataError, UsageError

if TYPE_CHECKING:
    from crftool.corpus.text.cutter import TextFile
    from crftool.corpus.text.tokeniser import Habits

__all__ = ["Needs", "Piece", "ReadOptions", "Section", "parse", "pieces", "read_corpus"]


def read_corpus(
    paths: Sequence[str],
    options: ReadOptions | None = None,
    byte_exact: bool = False,
    needs: Needs | None = None,
) -> Corpus:
    """All the files as one corpus, with accents composed unless `byte_exact`."""
    options = options or ReadOptions()
    paths, needs = data_files(paths, options), needs or Needs()
    if not paths or paths.count("-") > 1:
        raise UsageError("give at least one data file, and standard input (-) at most once")
    collector, waiting = Collector(options, needs), []
    for path in paths:
        if not isinstance(found := contents(path, options, needs), Iterator):
            waiting.append(found.held())  # since one tokeniser must suit them all
            continue
        if needs.habits:  # so that the order is kept
            _add_text(collector, waiting, options, needs)
        if not collector.add_file(found):
            raise DataError(
                f"{'<stdin>' if path == '-' else path}: the file is empty: it has no tokens;"
                " give one token a line, and a blank line after each sentence"
            )
    _add_text(collector, waiting, options, needs)
    return collector.corpus(byte_exact)


def _add_text(
    collector: Collector, files: list[TextFile], options: ReadOptions, needs: Needs
) -> None:
    """Empties the list. Beside tokens that came ready cut, text is read as those are written."""
    if not files:
        return
    from crftool.corpus.text.cutter import Cutter, usual_habits
    from crftool.corpus.text.habits import habits_of

    def habits() -> Habits:
        sample = collector.opening()
        if sample and sample.columns > 1:
            return habits_of(sample, needs)
        return needs.earlier_habits or usual_habits(files)

    if not needs.habits:
        files.sort(key=lambda file: not file.has_tokens)
    cutter = Cutter(needs.habits or habits, options.tokens, needs.tokens())
    sizes = [collector.add_file(cutter.pieces(file)) for file in files]
    # Among the many documents of a brat project, an empty one is no mistake.
    if not all(sizes) and not (any(sizes) and files[sizes.index(0)].format == "brat"):
        name = files[sizes.index(0)].annotations.name
        raise DataError(f"{name}: the file is empty: no record has a token; check any --tokens")
    cutter.finish()
    files.clear()
