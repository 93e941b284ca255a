"""The two losses on a cyclic HMM, when each feature also fires somewhere that it should not."""

from __future__ import annotations

import itertools

import numpy as np

from experiments.common import folder, pyplot, report, table
from experiments.internals import Firing, learn_tied
from experiments.labelled import Sentences, mistakes

STATES = 5
TRIALS = 30
TEMPLATE = "U:%x[0,0]\nB\n"
TIE = 0.002  # error rates closer than this count as equal


def generate(random: np.random.Generator, sentences: int, length: int = 50) -> Sentences:
    """A state stays or moves to the next, and shows its own symbol or a neighbour's."""
    steps = random.random((sentences, length)) < 0.3
    states = (random.integers(STATES, size=(sentences, 1)) + steps.cumsum(axis=1)) % STATES
    symbols = (states + random.choice([-1, 0, 1], states.shape, p=[0.2, 0.6, 0.2])) % STATES
    return np.stack([symbols, states], axis=2).astype(str).tolist()


def features(random: np.random.Generator, whole: bool, corrupt: bool) -> list[list[Firing]]:
    """One for each entry of the HMM's tables: the `whole` tables, or the entries above zero."""
    pairs = list(itertools.product(range(STATES), repeat=2))
    transitions = [Firing("B", (str(a), str(b))) for a, b in pairs]
    emissions = [Firing(f"U:{b}", (str(a),)) for a, b in pairs]
    chosen = []
    for entries, offsets in ((transitions, {0, 1}), (emissions, {0, 1, STATES - 1})):
        for i, (a, b) in enumerate(pairs):
            if whole or (b - a) % STATES in offsets:
                other = entries[(i + random.integers(1, len(pairs))) % len(pairs)]
                chosen.append([entries[i], other] if corrupt else [entries[i]])
    return chosen


def trial(seed: int, test: Sentences, whole: bool, corrupt: bool) -> list[float]:
    """The error under each loss."""
    random = np.random.default_rng([1, seed])
    train, chosen = generate(random, 40), features(random, whole, corrupt)
    joint, weights = learn_tied(TEMPLATE, train, chosen, "joint", cost=10)
    # The marginal loss is not convex, and from zero it often stops at a poor optimum.
    marginal, _ = learn_tied(TEMPLATE, train, chosen, "marginal", cost=10, start=weights)
    return [mistakes(model, test).mean() for model in (joint, marginal)]


def main() -> None:
    out, test = folder("corrupted-features"), generate(np.random.default_rng(0), 200)
    figure, panels = pyplot().subplots(1, 2, figsize=(8, 4))
    rows = []
    for panel, whole in zip(panels, (False, True), strict=True):
        name = "Whole tables" if whole else "Non-zero entries"
        for corrupt in (True,) if whole else (False, True):
            errors = np.array([trial(seed, test, whole, corrupt) for seed in range(TRIALS)])
            kind, gain = "corrupted" if corrupt else "clean", errors[:, 0] - errors[:, 1]
            counts = (gain > TIE).sum(), (abs(gain) <= TIE).sum(), (gain < -TIE).sum()
            rows.append([f"{name}, {kind}", *(f"{e:.1%}" for e in errors.mean(axis=0)), *counts])
            panel.scatter(*100 * errors.T, s=14, label=kind, color=f"C{corrupt:d}")
        limits = [min(panel.axis()[::2]), max(panel.axis()[1::2])]
        panel.plot(limits, limits, color="grey", linewidth=1)
        panel.set(title=name, xlabel="error under the joint loss, %")
        panel.set_ylabel("error under the marginal loss, %")
        panel.legend()
    figure.savefig(out / "corrupted-features.png")
    header = ["Features", "Joint error", "Marginal error", "Marginal better", "Level", "Worse"]
    report(out / "table.md", table(header, rows))


if __name__ == "__main__":
    main()
