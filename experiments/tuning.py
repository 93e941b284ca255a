"""Times `tune` beside the same fits by `learn` and `tag`, and `explain` beside `tag`."""

from __future__ import annotations

import argparse
import itertools
import json
import multiprocessing
import statistics
from pathlib import Path
from typing import NamedTuple

from experiments.common import corpus, crftool, folder, read_sentences, report, table

FOLDS = 5
COSTS = (0.25, 1, 4, 16, 64)
SIZES = (100, 400, 1600)
STARTS = 15


class Study(NamedTuple):
    data: str
    templates: tuple[str, ...]
    costs: tuple[float, ...] = ()
    sizes: tuple[int, ...] = ()
    ablates: bool = False

    def flags(self) -> list[str]:
        lists = {"-c": self.costs, "--sizes": self.sizes}
        given = [f"{flag} {','.join(map(str, values))}" for flag, values in lists.items() if values]
        given += [f"--against {name}" for name in self.templates[1:]] + ["--ablate"] * self.ablates
        return " ".join([*given, self.templates[0]]).split()


STUDIES = {
    "costs": Study("conll2000/train.txt", ("chunking",), costs=COSTS),
    "costs-ner": Study("conll2003/eng.train", ("ner",), costs=COSTS),
    "against": Study("conll2003/eng.train", ("ner", "pos")),
    "against-small": Study("wnut17/train.conll", ("ner", "pos")),
    "ablate": Study("ncbi-disease/train.tsv", ("pos",), ablates=True),
    "sizes": Study("conll2003/eng.train", ("ner",), sizes=SIZES),
    "one": Study("ptb-sample/train.txt", ("pos",), costs=(1,)),
    "one-large": Study("brown/train.txt", ("pos",), costs=(1,)),
}


def write_inputs(study: Study, out: Path) -> None:
    """The folds that `tune` deals, and the templates that it tries."""
    import numpy as np

    from crftool.corpus.options import ReadOptions
    from crftool.features.line_groups import groups_of, without_group
    from crftool.features.template_files import read_template
    from crftool.formats.columns.writer import write_labelled
    from crftool.training.folds import deal_folds
    from crftool.training.inputs import read_data

    template = read_template(study.templates[0])
    data, _ = read_data([str(corpus(study.data))], None, ReadOptions(), template.purpose())
    for number, fold in enumerate(deal_folds(data, FOLDS)):
        rest = np.delete(np.arange(data.sentences), fold)
        parts = {"test": fold} | {size: rest[:size] for size in study.sizes or [None]}
        for name, sentences in parts.items():
            (out / f"{number}.{name}").write_bytes(b"".join(write_labelled(data.select(sentences))))
    for at, group in enumerate(groups_of(template) * study.ablates):
        own = without_group(template, group)
        lines = [line.text for line in own.node_lines + own.edge_lines]
        (out / f"{at}.template").write_bytes(b"\n".join(lines))


def compare(name: str) -> list[str]:
    study, out = STUDIES[name], folder(f"tuning/{name}")
    # In another process, since this one must stay small.
    (child := multiprocessing.Process(target=write_inputs, args=(study, out))).start()
    child.join()
    tuned = crftool("tune", "-q", "--json", *study.flags(), corpus(study.data))
    templates, runs = [*study.templates, *sorted(out.glob("*.template"))], []
    fits = itertools.product(templates, study.costs or [1], study.sizes or [None], range(FOLDS))
    for template, cost, size, fold in fits:
        runs.append(
            crftool("learn", "-q", "-c", cost, template, out / f"{fold}.{size}", out / "model")
        )
        runs.append(crftool("tag", "-m", out / "model", out / f"{fold}.test")._replace(output=""))
    assert len(runs) == 2 * FOLDS * len(json.loads(tuned.output)["results"])
    seconds, peak = sum(run.seconds for run in runs), max(run.peak_mib for run in runs)
    return [
        f"`{' '.join(study.flags())}`",
        study.data.partition("/")[0],
        str(len(runs) // 2),
        f"{tuned.seconds:.1f} s",
        f"{seconds / tuned.seconds:.2f}",
        f"{tuned.peak_mib:.0f} MiB",
        f"{tuned.peak_mib / peak:.2f}",
    ]


def explaining() -> str:
    out, dev = folder("tuning"), corpus("conll2003/eng.testa")
    crftool("learn", "-q", "ner", corpus("conll2003/eng.train"), model := out / "ner.model")
    sentence = next(rows for rows in read_sentences(dev) if len(rows) >= 20)
    (one := out / "sentence").write_text("".join(row[0] + "\n" for row in sentence))
    jobs = {
        f"`tag`, one sentence of {len(sentence)} tokens": ["tag", one],
        "`explain`, that sentence": ["explain", one],
        "`explain --errors`, all of testa": ["explain", "--errors", dev],
    }
    rounds = [[crftool(*job, "-m", model)[1:] for job in jobs.values()] for _ in range(STARTS)]
    rows = [
        (name, f"{statistics.median(r[0] for r in runs):.2f} s", f"{runs[0][2]:.0f} MiB")
        for name, runs in zip(jobs, zip(*rounds, strict=True), strict=True)
    ]
    return table(["Command", "Time", "Peak memory"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="*", choices=STUDIES, default=list(STUDIES))
    names = parser.parse_args().rows
    header = ["`tune`", "Data", "Fits", "Time", "Times faster", "Peak memory", "Times that of one"]
    studies = table(header, list(map(compare, names)))
    report(folder("tuning") / "results.md", f"{studies}\n{explaining()}")


if __name__ == "__main__":
    main()
