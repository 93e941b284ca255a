"""A segmenter's file: a model's, with one more key and more sections."""

from __future__ import annotations

from typing import Any

from crftool.errors import ModelError
from crftool.kernels.arrays import Array
from crftool.model.formats.container import NewerFormat, write_container
from crftool.model.formats.native import SEGMENTER, from_sections, to_sections
from crftool.model.storage import check_model, load_native
from crftool.segmentation.adaptive import AdaptiveModel
from crftool.segmentation.lexicon import StoryLexicon
from crftool.segmentation.overlap import MEASURES
from crftool.segmentation.segmenter import FIRST, Segmenter
from crftool.segmentation.sentence_features import CUTS, EVIDENCE

VERSION = 1
_PREFIX = f"{SEGMENTER}."


def save_segmenter(segmenter: Segmenter, path: str) -> None:
    description, arrays = to_sections(segmenter.model)
    description[SEGMENTER] = {
        "version": VERSION,
        "evidence": list(segmenter.evidence),
        "cuts": segmenter.cuts,
        "threshold": segmenter.threshold,
    }
    own = segmenter.lexicon.to_arrays()
    if segmenter.language:
        own |= segmenter.language.to_arrays()
    write_container(path, description, arrays | {_PREFIX + name: own[name] for name in own})


def load_segmenter(path: str) -> Segmenter:
    def build(description: dict[str, Any], arrays: dict[str, Array]) -> Segmenter:
        if SEGMENTER not in description:
            raise ModelError(
                f"{path}: this model labels tokens; use `crftool tag`,"
                " or train a segmenter with `crftool segment learn`"
            )
        return _from_sections(description, arrays, path)

    return load_native(path, build)


def _from_sections(description: dict[str, Any], arrays: dict[str, Array], path: str) -> Segmenter:
    settings = description.pop(SEGMENTER)
    if settings["version"] > VERSION:
        raise NewerFormat(f"it is a segmenter of version {settings['version']}")
    own = {key[len(_PREFIX) :]: arrays.pop(key) for key in [*arrays] if key.startswith(_PREFIX)}
    model = from_sections(description, arrays, path)
    check_model(model)
    evidence, cuts, threshold = (settings[key] for key in ("evidence", "cuts", "threshold"))
    measured = {*MEASURES * ("overlap" in evidence), *{"relevance"} & {*evidence}}
    if not (
        set() < set(evidence) <= set(EVIDENCE)
        and set(cuts) == measured
        and all(0 < len(places) <= CUTS for places in cuts.values())
        and all(type(cut) is float for places in cuts.values() for cut in places)
        and 0 <= threshold <= 1
        and FIRST in model.labels
        and model.space.is_plain
        and model.parent_column is None
    ):
        raise ValueError("its settings for segmentation are malformed")
    lexicon = StoryLexicon.from_arrays(own)
    language = AdaptiveModel.from_arrays(own, len(lexicon)) if "relevance" in evidence else None
    return Segmenter(model, lexicon, language, evidence, cuts, threshold)
