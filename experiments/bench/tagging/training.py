"""The time to train each version's default models, and their sizes."""

from __future__ import annotations

import statistics
from functools import partial

from experiments.bench.tagging.bench import MODELS, Bench, Rows, compared


def times_and_sizes(bench: Bench) -> Rows:
    """A time is kept beside its model, and reused with it."""
    for name in MODELS:
        records = [version.models / f"{name}.seconds" for version in bench.versions]
        if not (is_reused := all(record.exists() for record in records)):
            for version in bench.versions:
                version.crftool("compile")
            runs = bench.in_turn({one.name: partial(one.train, name) for one in bench.versions})
            for record, own in zip(records, runs.values(), strict=True):
                record.write_text(str(statistics.median(run.seconds for run in own)))
        pairs = zip(bench.versions, records, strict=True)
        seconds = {version.name: float(record.read_text()) for version, record in pairs}
        sizes = {one.name: one.model(name).stat().st_size / 1e6 for one in bench.versions}
        title = f"Training `{name}`{', in an earlier run' * is_reused}"
        yield from compared(title, seconds, "{:.2f} s")
        yield from compared(f"The model of `{name}`", sizes, "{:.2f} MB")
