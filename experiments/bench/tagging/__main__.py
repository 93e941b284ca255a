"""Prints the rows that are named, or all but new-words. Nothing else should run meanwhile."""

from __future__ import annotations

import argparse

from experiments.bench.tagging import calls, exports, rates, starts, training
from experiments.bench.tagging.bench import HEADER, Bench
from experiments.common import folder, table

ROWS = {
    "training": training.times_and_sizes,
    "ner": rates.entities,
    "chunking": rates.chunks,
    "pos": rates.parts_of_speech,
    "jsonl": rates.raw_text,
    "chinese": calls.chinese,
    "addresses": calls.addresses,
    "usaddress": calls.usaddress,
    "start": starts.one_sentence,
    "files": rates.small_files,
    "threads": rates.threads,
    "python-threads": calls.threads,
    "non-ascii": rates.beyond_ascii,
    "format-2": rates.old_model,
    "first": starts.first_runs,
    "exported-addresses": exports.addresses,
    "exported-ner": exports.entities,
    "new-words": calls.new_words,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = [name for name in ROWS if name != "new-words"]
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=usual)
    parser.add_argument("--base", default="b5a5752", help="the commit to compare with")
    parser.add_argument("--rounds", type=int, default=3, help="short jobs get several times more")
    parser.add_argument("--retrain", action="store_true", help="train this tree's models again")
    parser.add_argument("--no-peers", action="store_true", help="leave out crf_test and CRFsuite")
    given = parser.parse_args()
    out = folder("bench-tagging").resolve()
    bench = Bench(out, given.base, given.rounds, given.retrain, not given.no_peers)
    with (out / "results.md").open("w", encoding="utf-8") as results:

        def show(text: str) -> None:
            for file in (results, None):
                print(text, end="", file=file, flush=True)

        show(f"The base is {given.base}. Cycles assume a clock of {bench.hertz / 1e9:.1f} GHz.\n\n")
        show(table(HEADER, []))
        for name in given.rows:
            for cells in ROWS[name](bench):
                show(f"| {' | '.join(cells)} |\n")


main()
