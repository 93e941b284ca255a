"""What `inspect` shows of a segmenter: its strongest triggers and cues."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from crftool.corpus.display import shown, table
from crftool.kernels.arrays import Array
from crftool.segmentation.segmenter import MIDDLE, Segmenter

_CUE_TEST = re.compile(rb"U(word|opening|first|second|last)\[-?\d\]=(?!<none|<unknown>)")
_LISTS = {
    "self_triggers": "Strongest triggers of a word by itself",
    "triggers": "Strongest triggers of another word",
    "cues": "Strongest cues (the factor is on the odds of that place against `middle`)",
    "best_features": "Features of the greatest gain",
}


def summary(segmenter: Segmenter, top: int) -> dict[str, Any]:
    language, attributes = segmenter.language, segmenter.model.node_attributes
    names, size = attributes.names.tolist(), len(segmenter.lexicon)
    pairs = language.pairs if language else np.empty(0, np.int64)
    weights = language.weights if language else np.empty(0)
    labels, scores = segmenter.model.labels, segmenter.model.node_weights.to_dense().astype(float)
    if MIDDLE in labels:
        scores = scores - scores[:, [labels.index(MIDDLE)]]
    gains = np.zeros(len(names)) if attributes.gains is None else attributes.gains

    def word(number: int) -> str:
        return shown(segmenter.lexicon.words.names[number])

    def triggers(wanted: Array) -> list[dict[str, Any]]:
        return [
            {"factor": _factor(weights[i]), "trigger": word(s), "word": word(t)}
            for i in _best(weights, wanted, top)
            for s, t in [divmod(int(pairs[i]), size)]
        ]

    def features(strengths: Array, wanted: Array) -> list[dict[str, Any]]:
        return [
            {
                "gain": round(float(gains[row]), 1),
                "factor": _factor(scores[row, label]),
                "place": shown(labels[label]),
                "tests": " & ".join(test[1:] for test in shown(names[row]).split(" & ")),
            }
            for row in _best(strengths, wanted, top)
            for label in [abs(scores[row]).argmax()]
        ]

    is_cue = np.array([bool(_CUE_TEST.search(name)) for name in names], np.bool_)
    return {
        "evidence": list(segmenter.evidence),
        "threshold": segmenter.threshold,
        "vocabulary": size,
        "trigrams": language.trigram.trigrams if language else 0,
        "trigger_pairs": len(pairs),
        "self_triggers": triggers(pairs % (size + 1) == 0),
        "triggers": triggers(pairs % (size + 1) != 0),
        "cues": features(abs(scores).max(axis=1), is_cue),
        "best_features": features(gains, np.ones(len(names), np.bool_)),
    }


def as_text(segmenter: Segmenter, top: int) -> str:
    facts = summary(segmenter, top)
    lines = [f"{'evidence':16}{', '.join(facts['evidence'])}"]
    for key in ("threshold", "vocabulary", "trigrams", "trigger_pairs"):
        lines.append(f"{key.replace('_', ' '):16}{facts[key]:,}")
    for key, heading in _LISTS.items():
        if entries := facts[key]:
            rows = [list(entries[0]), *(list(entry.values()) for entry in entries)]
            sides = "".join("<" if isinstance(cell, str) else ">" for cell in rows[1])
            lines += ["", heading, *(f"  {line}" for line in table(rows, sides))]
    return "\n".join(lines)


def _best(strengths: Array, wanted: Array, top: int) -> Array:
    order = np.argsort(-strengths, kind="stable")
    return order[wanted[order]][:top]


def _factor(weight: float) -> float:
    return float(f"{np.exp(min(float(weight), 700)):.3g}")
