"""From lattices to their labels, their marginals and the n best labellings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from crftool.corpus.chunks import Chunker, chunkers
from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.options import LabelOptions
from crftool.corpus.predictions import Decoded
from crftool.errors import DataError, UsageError
from crftool.kernels.arrays import Bools, Bools2, Doubles, Floats2, Ints, Ints2
from crftool.kernels.simd import FORBIDDEN, POSSIBLE
from crftool.lazy import cached_property
from crftool.model.bioes import bioes_space, well_formed
from crftool.model.model import LEAST_THRESHOLD, Model
from crftool.model.states import WIDEST_BEAM, StateSpace
from crftool.options import flag, join_columns, option

if TYPE_CHECKING:  # plain tagging does without these modules, and starts sooner
    from crftool.kernels.inference.shortlist import Demands
    from crftool.model.lattice import Lattice
    from crftool.tagging.constraints import WellFormed
    from crftool.tagging.threshold import Threshold

    Lattices = Callable[[Corpus, StateSpace, float, Demands | None], Iterator[tuple[int, Lattice]]]

MOST_PATHS = 10_000
DECODERS = ("viterbi", "posterior", "filter")


@dataclass(frozen=True)
class DecodeOptions(LabelOptions):
    nbest: int = option(0, "Print the N likeliest labellings.", "-n", least=0, most=MOST_PATHS)
    cost_factor: float = option(1.0, "Multiply all scores by this.", "-c")
    decode: str | None = option(None, "The decoder.", choices=DECODERS, usual="by the loss")
    threshold: float | None = option(
        None,
        "Give the spans whose probability is at least P.",
        metavar="P",
        least=LEAST_THRESHOLD,
        most=1,
        usual="the model's",
    )
    constrain: str | None = option(None, "Give only well-formed chunks.", choices=("bio",))
    known_column: int | str | None = option(None, "Keep this column's labels; from 0.", metavar="N")
    missing: str | None = option(None, "What stands there where none is known.", metavar="MARK")
    beam: int | None = option(
        None,
        "Keep N states a token, if the model prunes.",
        least=1,
        most=WIDEST_BEAM,
        usual="its own",
    )
    either: str | None = None  # what joins known labels that are choices
    marginals: bool = False  # whether marginals and the paths' probabilities are wanted
    spans: bool = False  # whether the paths' chunks and their probabilities are wanted

    def __post_init__(self) -> None:
        join_columns(self, "known_column")
        if isinstance(self.threshold, str):
            raise UsageError("to tag, --threshold is a number; only learn can choose one")
        super().__post_init__()
        if not 0 < self.cost_factor < 1e6:
            raise UsageError(f"--cost-factor is {self.cost_factor}; it must be above 0, below 1e6")
        if self.constrain and self.decode == "filter":
            raise UsageError(
                "--decode filter never looks ahead, so it cannot promise to close a chunk;"
                " use --decode posterior with --constrain"
            )
        if self.missing is not None and self.known_column is None:
            raise UsageError("--missing marks the gaps in --known-column; give that too")
        if self.nbest and self.decode not in (None, "viterbi"):
            raise UsageError(f"--nbest ranks whole paths, so it cannot use --decode {self.decode}")
        if self.threshold is not None and (other := self.against_threshold):
            raise UsageError(
                f"--threshold chooses each span on its own, so it cannot be used with {other}"
            )

    def refuse_for(self, task: str) -> None:
        """A model of tokens or of lemmas has one answer."""
        usual = DecodeOptions()
        if name := next((x for x in vars(usual) if getattr(self, x) != getattr(usual, x)), None):
            raise UsageError(
                f"this model gives {task}, and no labels of its own; leave out {flag(name)}"
            )

    @property
    def against_threshold(self) -> str | None:
        """A flag that asks for whole paths or for labels, and so sets a model's own aside."""
        given = self.nbest or None, self.decode, self.known_column
        flags = zip(("--nbest", "--decode", "--known-column"), given, strict=True)
        return next((flag for flag, value in flags if value is not None), None)


class Decoder:
    """May be shared between threads. All probabilities are conditional on the constraints."""

    def __init__(self, model: Model, options: DecodeOptions | None = None) -> None:
        self.options = options = options or DecodeOptions()
        if options.beam and not model.space.beam:
            raise UsageError(
                "--beam is for a model that prunes, and this one is exact; leave it out"
            )
        if options.beam:
            model = replace(model, space=replace(model.space, beam=options.beam))
        self._usual_states = model.space.states
        if model.space.scheme and options.known_column is not None:  # they may be ill formed
            model = replace(
                model, space=bioes_space(model.labels, model.space.scheme, True) or model.space
            )
        self.model, self._schemes = model, model.label_schemes(options)
        self.method = options.decode or (
            "posterior" if model.loss == "marginal" and not options.nbest else "viterbi"
        )
        self.threshold = self._threshold()
        if self.threshold:  # no state shows the added labels
            added = [name.encode() for name in self.threshold.added]
            self.model = model = replace(model, labels=[*model.labels, *added])
            self.method = "threshold"
        space, is_tree = model.space, model.parent_column is not None
        self._state_per_label = (
            not space.beam and space.state_per_label and space.states == len(model.labels)
        )
        if is_tree and self.method == "filter":
            raise UsageError("--decode filter reads a chain from the left; this model labels trees")
        if model.family == "memm" and self.method == "filter" and options.known_column is not None:
            raise UsageError(
                "a MEMM cannot filter with --known-column, since it would see later labels;"
                " use --decode posterior"
            )
        if is_tree and options.nbest and self.hides_states:
            raise UsageError("--nbest cannot rank the labellings of a tree with hidden states")
        self._well_formed: WellFormed | None = None
        if options.constrain:
            from crftool.tagging import constraints

            self._well_formed = constraints.WellFormed(model, self._schemes)

    def _threshold(self) -> Threshold | None:
        model, options = self.model, self.options
        if options.against_threshold or not (least := options.threshold or model.threshold):
            return None
        from crftool.tagging.threshold import Threshold, why_no_threshold

        if reason := why_no_threshold(self._schemes, model.parent_column is not None):
            if options.threshold:
                raise UsageError(reason)
            return None  # --scheme has said that the labels mark no spans
        names = list(map(shown, model.labels))
        return Threshold.of(least, names, Chunker.of(names, self._schemes[0]))

    @cached_property
    def _shows(self) -> Bools2:
        """(labels, states), for an exact lattice."""
        return np.arange(len(self.model.labels))[:, None] == self.model.space.label

    @cached_property
    def names(self) -> list[str]:
        """The labels, as text that is safe to write."""
        return list(map(shown, self.model.labels))

    @cached_property
    def chunkers(self) -> list[Chunker]:
        """One for each column of the labels that marks spans."""
        return chunkers(self.names, self._schemes)

    def decode(self, corpus: Corpus, lattices: Lattices) -> Iterator[Decoded]:
        from crftool.model.lattice import NoPath

        options, space, known, masks = self.options, self.model.space, None, None
        if options.known_column is not None and corpus.tokens:
            from crftool.tagging.constraints import known_labels

            marks = options.missing, options.either
            known = known_labels(self.model, corpus, options.known_column, *marks)
            if not space.beam:
                allowed = known.sets.to_dense(len(self.model.labels))[:, space.label]
                masks = space.masks(allowed | (known.sets.lengths() == 0)[:, None])
        strays = self._may_stray(known, corpus) if known and space.scheme else None
        if space.beam and self._well_formed and corpus.tokens:
            known = self._well_formed.demands(known, corpus.starts)
        for first, lattice in lattices(corpus, space, options.cost_factor, known):
            offset = int(corpus.starts[first])
            if self._well_formed:
                lattice = self._well_formed.restrict(lattice)
            if known and masks is not None:
                own = masks[known.ids[tokens := slice(offset, offset + lattice.graph.tokens)]]
                if strays is not None:
                    own[~strays[tokens], self._usual_states :] = FORBIDDEN
                lattice = lattice.masked(own)
            try:
                yield self._decode(first, lattice)
            except NoPath as failure:
                where = corpus.where(offset + lattice.dead_end(failure.sentence))
                raise DataError(f"{where}: {self._why_no_path()}") from None

    def _may_stray(self, known: Demands, corpus: Corpus) -> Bools:
        """The tokens where known labels open a chunk with the wrong letter."""
        sets, model = known.sets, self.model
        sole = np.where(sets.lengths() == 1, np.append(sets.ids, -1)[sets.starts[:-1]], -1)
        given = sole[known.ids]
        return well_formed(model.labels, model.schema.scheme, given, corpus.starts) != given

    def _why_no_path(self) -> str:
        demands, remedies = [], []
        if self.options.known_column is not None:
            demands.append("keeps the known labels")
            remedies.append("correct them")
        if self._well_formed:
            demands.append(f"is well formed in {self._well_formed.scheme}")
            remedies.append("leave out --constrain")
        space = self.model.space
        if space.scheme and not self._well_formed:
            demands.append(f"is well formed in {space.scheme.name}")
        elif not (space.is_first_order or space.beam or space.scheme):
            demands.append("follows the transitions that the model allows")
            remedies.append("train with more of them")
        return f"no labelling up to this token {' and '.join(demands)}; {', or '.join(remedies)}"

    def _decode(self, first: int, lattice: Lattice) -> Decoded:
        """Of the sentences from the `first` of a corpus. Raises NoPath."""
        options, count = self.options, lattice.graph.sentences
        sentences, path = np.arange(count, dtype=np.int32), lattice.best_path()
        labels = self._labels_on(lattice, path)
        if self.method == "viterbi" and not (options.marginals or options.nbest or options.spans):
            return Decoded(first, first + count, sentences, labels)
        by_state, log_z = lattice.marginals()
        finds_spans = options.spans and self.chunkers and lattice.graph.is_chain
        if self.threshold:
            unsure = self.threshold.unsure(np.exp(lattice.path_scores(path) - log_z))
        if finds_spans or self.threshold:
            from crftool.tagging import span_marginals

            chain = span_marginals.conditionals(lattice, None if finds_spans else unsure)
        if self.method == "filter":
            from crftool.tagging.filtering import filtered_marginals

            marginals = self._by_label(lattice, filtered_marginals(self.model, lattice))
        else:
            marginals = self._by_label(lattice, by_state)
        extras: dict[str, Any] = {"marginals": marginals} if options.marginals else {}
        if options.nbest:
            found = self._ranked(lattice, lattice.path_scores(path) - log_z)
            sentences = np.repeat(sentences, [len(paths) for paths, _ in found])
            labels = np.concatenate([paths.ravel() for paths, _ in found])
            extras["ranks"] = np.concatenate([np.arange(len(p), dtype=np.int32) for p, _ in found])
            extras["probabilities"] = np.concatenate([chances for _, chances in found])
        else:
            if self.threshold:
                labels = self.threshold.labels(
                    chain, by_state, self._shown(lattice), labels, unsure
                )
            elif self.method != "viterbi":
                labels = self._likeliest(lattice, marginals)
            if options.marginals and self.method == "viterbi" and self.model.space.scheme:
                extras["probabilities"] = np.exp(lattice.path_scores(path) - log_z)
            elif options.marginals:
                extras["probabilities"] = np.exp(self._log_total(lattice, labels) - log_z)
        if finds_spans:
            how = chain, by_state, self.chunkers, self._shown(lattice), sentences, labels
            extras["span_probabilities"] = span_marginals.span_probabilities(*how)
        return Decoded(first, first + count, sentences, labels, **extras)

    def _shown(self, lattice: Lattice) -> Ints2:
        """The label of each state: one row for all the tokens, or one for each if it is pruned."""
        if lattice.candidates is None:
            return self.model.space.label[None]
        return np.ascontiguousarray(lattice.candidates[:, : lattice.states])

    def _labels_on(self, lattice: Lattice, paths: Ints, first: int = 0) -> Ints:
        """Of states whose last axis runs over the tokens from the first."""
        if lattice.candidates is None:
            return self.model.space.label[paths]
        return lattice.candidates[first + np.arange(paths.shape[-1]), paths]

    def _by_label(self, lattice: Lattice, by_state: Floats2) -> Floats2:
        """(tokens, labels) sums of (tokens, width) probabilities."""
        if (kept := lattice.candidates) is not None:
            sums = np.zeros((len(kept), len(self.model.labels)), np.float32)
            for state in range(lattice.states):  # an unused one adds zero to the last label
                sums[np.arange(len(kept)), kept[:, state]] += by_state[:, state]
            return sums
        by_state = by_state[:, : self.model.space.states]
        if self._state_per_label:
            return np.ascontiguousarray(by_state)
        return by_state @ self._shows.T.astype(np.float32)

    def _likeliest(self, lattice: Lattice, marginals: Floats2) -> Ints:
        """Each token's likeliest label; if constrained, the allowed path with most in all."""
        if not self._well_formed:
            return marginals.argmax(axis=1).astype(np.int32)
        node, edge = (
            np.where(scores > POSSIBLE, np.float32(0), np.float32(FORBIDDEN))
            for scores in (lattice.node, lattice.edge)
        )
        node[:, : lattice.states] += np.take_along_axis(marginals, self._shown(lattice), axis=1)
        return self._labels_on(lattice, replace(lattice, node=node, edge=edge).best_path())

    def _log_total(self, lattice: Lattice, labels: Ints) -> Doubles:
        """For each sentence, the log of the summed weight of all paths that show these labels."""
        if self._state_per_label:
            return lattice.path_scores(labels)
        masks = np.full_like(lattice.node, FORBIDDEN)
        masks[:, : lattice.states][self._shown(lattice) == labels[:, None]] = 0
        return lattice.masked(masks).marginals()[1]

    def _ranked(self, lattice: Lattice, log_best: Doubles) -> list[tuple[Ints, Doubles]]:
        """Each sentence's (n, tokens) best labellings, and their probabilities."""
        n = self.options.nbest
        if self.hides_states:
            from crftool.tagging.span_marginals import ranked_labellings

            return ranked_labellings(lattice, self._shows, n)
        found = (lattice.ranked_paths(sentence, n) for sentence in range(len(log_best)))
        return [
            (self._labels_on(lattice, paths, first), np.exp(best - regrets))
            for (paths, regrets), best, first in zip(
                found, log_best, lattice.graph.starts, strict=False
            )
        ]

    @cached_property
    def hides_states(self) -> bool:
        """Whether, from some state, a label leaves a choice of the next state."""
        space = self.model.space
        if self._state_per_label or space.beam or space.scheme:
            return False
        steps = np.vstack([space.may_start, space.edge_column[0] >= 0])
        return bool((steps.astype(np.float32) @ self._shows.T.astype(np.float32)).max() > 1)
