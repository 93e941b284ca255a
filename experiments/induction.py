"""Tables and a plot from `induction_runs`, and the speed of tagging with induced models."""

from __future__ import annotations

import json
import sys
from pathlib import Path

from experiments import common
from experiments.induction_runs import Figures, task_named

TASKS = {"noun-phrases": "CoNLL-2000 noun phrases", "entities": "CoNLL-2003 named entities"}
PAPER = {"noun-phrases": (25_296, 93.96), "entities": (80_294, 89.0)}
COPIES, REPEATS = 10, 3
CRF_TEST = Path(sys.executable).with_name("crf_test")


def tables(title: str, results: dict[str, Figures]) -> str:
    models = {name: run for name, run in results.items() if not name.startswith("round")}
    tests = list(results["words only"]["scores"])
    header = ["Model", "Features", "Non-zero weights", "Attributes"]
    header += [f"F1 {test}" for test in tests] + ["Seconds", "CPU seconds", "Peak MiB"]
    rows = [
        [name]
        + [f"{run[key]:,}" for key in ("features", "weights", "attributes")]
        + [f"{run['scores'][test]['all'][2]:.2f}" for test in tests]
        + [f"{run[key]:.0f}" for key in ("seconds", "cpu_seconds", "peak_mib")]
        for name, run in models.items()
    ]
    text = f"{title}\n\n{common.table(header, rows)}\n"
    for test in tests:
        types = list(results["words only"]["scores"][test])
        cells = [
            [name] + ["{:.1f} / {:.1f} / {:.1f}".format(*run["scores"][test][t]) for t in types]
            for name, run in models.items()
        ]
        text += f"Precision / recall / F1 on {test}\n\n{common.table(['Model', *types], cells)}\n"
    return text


def plot(results: dict[str, dict[str, Figures]], path: Path) -> None:
    figure, panels = common.pyplot().subplots(1, 2, figsize=(10, 4))
    for panel, (task, runs) in zip(panels, results.items(), strict=True):
        test = next(iter(runs["words only"]["scores"]))
        points = {name: (r["features"], r["scores"][test]["all"][2]) for name, r in runs.items()}
        grown = [p for name, p in points.items() if name.startswith(("round", "induced conj"))]
        panel.plot(*zip(*sorted(grown), strict=True), "o-", label="induced, by rounds")
        for name in ("L1, fixed conjunctions", "atoms only", "fixed conjunctions", "words only"):
            panel.plot(*points[name], "s", label=name)
        panel.plot(*PAPER[task], "k*", markersize=10, label="McCallum (2003)")
        panel.set(xscale="log", xlabel="features", ylabel=f"F1 on {test}", title=TASKS[task])
        panel.grid(alpha=0.3)
    panels[0].legend(loc="lower left")
    figure.savefig(path)


def crfpp_model(train: Path, path: Path) -> Path:
    """A binary model of CRF++'s chunking template, which crftool trains much sooner."""
    if not path.exists():
        ours = path.with_suffix(".model")
        template = common.corpus("crfpp-examples/chunking/template")
        common.crftool("learn", "-q", "-t", template, train, ours)
        common.measure([CRF_TEST.with_name("crf_learn"), "-C", f"{ours}.txt", path])
    return path


def tagging_speed(folder: Path) -> str:
    """crf_test's time grows with the labels, so it runs with all 22 and with the 3 of NPs."""
    if not CRF_TEST.exists():
        return "crf_test is not installed, so tagging was not timed.\n"
    peers = (
        crfpp_model(common.corpus("conll2000/train.txt"), folder / "all-chunks.crfpp"),
        crfpp_model(task_named("noun-phrases").train, folder / "chunking.crfpp"),
    )
    rows = []
    for task, title in TASKS.items():
        text = next(iter(task_named(task).tests.values())).read_text()
        for copies in (1, COPIES):
            data = folder / "to-tag.txt"
            data.write_text(text * copies)
            commands = (
                [*common.CRFTOOL, "tag", "-p", 1, "-m", folder / task / "induced.model", data],
                *([CRF_TEST, "-m", peer, data] for peer in peers),
            )
            ours, *theirs = (
                min(common.measure(command).cpu_seconds for _ in range(REPEATS))
                for command in commands
            )
            rows.append([title, copies, f"{ours:.2f}", *(f"{ours / peer:.2f}" for peer in theirs)])
    header = ["Test set", "Copies", "CPU seconds", "Ratio to crf_test, 22 labels", "3 labels"]
    return f"Tagging with the induced model, on one thread\n\n{common.table(header, rows)}"


def main() -> None:
    folder = common.folder("induction")
    results = {task: json.loads((folder / f"{task}.json").read_text()) for task in TASKS}
    plot(results, folder / "induction.png")
    text = "".join(tables(TASKS[task], runs) for task, runs in results.items())
    (folder / "table.md").write_text(text + tagging_speed(folder))


if __name__ == "__main__":
    main()
