"""A spread of small jobs, and what a checkout of crftool prints for them.

`python jobs.py CHECKOUT FOLDER` writes all of each job's output to FOLDER, for `diff -r`.
`python jobs.py CHECKOUT` prints the summaries that `outputs.json` holds for the released commit.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

DATA = Path(__file__).resolve().parents[2] / "data"
FILES = {
    "plain": "U0:%x[0,0]\nU1:%x[-1,0]/%x[0,1]\nU2:%x[0,1]\nU3:%x[1,1]\nB\n",
    "edges": "U0:%x[0,0]\nU2:%x[0,1]\nB\nB1:%x[0,1]\n",
    "numbers": "U0:%suffix[-1..0,0,2]\nU1:%num[0,2]\nU2:%x[0,1]\nB\nB1:%num[0,2]\n",
    "parents": "U0:%x[0,1]\nU1:%x[parent,1]\nB\n",
    "wapiti": 'u:%X[0,0]\n*:%t[0,0,"^\\u"]\nu1:%x[0,1]\nb\n',
}
# Training data, then the arguments of `learn` before them, then more flags of `tag`.
JOBS = {
    "default": ("full", "chunking", ""),
    "rare": ("full", "-f 2 -c 4 --start-stop plain", "--constrain bio"),
    "edges": ("full", "edges", "-n 2"),
    "numbers": ("full", "numbers", ""),
    "wapiti": ("full", "wapiti", ""),
    "no-prior": ("full", "-c inf -m 5 plain", ""),
    "elastic-net": ("full", "--l1 0.3 plain", ""),
    "l1": ("full", "-a CRF-L1 edges", ""),
    "cg": ("full", "-a cg edges", ""),
    "mira": ("full", "-a MIRA -H 3 -m 3 edges", ""),
    "iis-s": ("full", "-a iis-s -m 8 edges", ""),
    "iis-t": ("full", "-a iis-t -m 8 numbers", ""),
    "memm": ("full", "--family memm edges", "--decode filter"),
    "memm-iis": ("full", "--family memm -a iis-t -m 8 plain", ""),
    "memm-marginal": ("full", "--family memm --loss marginal -m 6 plain", ""),
    "hmm": ("full", "--family hmm plain", ""),
    "hrf": ("full", "--family hrf --label-links --restarts 2 -m 6 plain", ""),
    "marginal": ("full", "--loss marginal -m 6 plain", ""),
    "exponential": ("full", "--loss exponential -m 6 plain", ""),
    "exponential-iis": ("full", "--loss exponential -a iis-t -m 4 plain", ""),
    "second-order": ("full", "--order 2 plain", "--decode posterior"),
    "states": ("full", "--states states -m 6 plain", ""),
    "tree": ("full", "--parent-column 3 parents", ""),
    "missing": ("holes", "--missing ? plain", ""),
    "missing-iis": ("holes", "--missing ? -a iis-s -m 8 plain", ""),
    "from-memm": ("full", "--init memm plain", ""),
    "from-model": ("full", "--init start.model edges", ""),
    "dev": ("full", "--dev test --patience 2 edges", ""),
    "induced": ("full", "--induce --rounds 3 --per-round 40 edges", ""),
    "induced-dev": ("full", "--induce --order 2 --rounds 3 --per-round 40 --dev test plain", ""),
    "cluster": ("full", "--scheduler local -p 1 -f 2 edges", ""),
}


def write_inputs(folder):
    """The sample, with a number and a parent before each label."""

    def widened(name, hole=lambda token: False, sentences=None):
        text = ""
        for sentence in (DATA / name).read_text().strip().split("\n\n")[:sentences]:
            for t, (word, tag, label) in enumerate(map(str.split, sentence.splitlines())):
                text += f"{word} {tag} {len(word) / 4} {(t + 1) // 2} {'?' if hole(t) else label}\n"
            text += "\n"
        return text

    full = widened("train.txt")
    labels = sorted({line.split()[-1] for line in full.splitlines() if line})
    files = FILES | {
        "full": full,
        "holes": widened("train.txt", lambda token: token % 5 == 3),
        "test": widened("test.txt", sentences=3),
        "states": "".join(f"state {label} {label}\n" for label in labels) + "state more I-NP\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)


def run(name, checkout, folder):
    """What `learn`, `tag` and `inspect` print."""

    def crftool(arguments):
        command = [sys.executable, "-m", "crftool", *arguments.split()]
        env = os.environ | {"PYTHONPATH": str(checkout)}
        return subprocess.check_output(command, cwd=folder, env=env, text=True)

    data, learning, tagging = JOBS[name]
    if "start.model" in learning:
        crftool(f"learn plain {data} start.model")
    log = re.sub(r"Done!.*|compute_seconds=\S+", "", crftool(f"learn {learning} {data} model"))
    return log, crftool(f"tag -v1 {tagging} -m model test"), crftool("inspect --json model")


def summary(log, tagged, inspected):
    """What does not depend on an optimiser's route, or on a processor's rounding."""
    facts = json.loads(inspected)
    return {
        "features": int(re.findall(r"Number of features: +(\d+)", log)[-1]),
        "objective": float(f"{facts['training']['objective']:.6g}"),
        "labels": " ".join(re.findall(r"\t(\S+)/\d\.\d{6}$", tagged, re.MULTILINE)),
    }


def main(checkout, out=None):
    with tempfile.TemporaryDirectory() as name:
        write_inputs(Path(name))
        outputs = {job: run(job, Path(checkout).resolve(), name) for job in JOBS}
    if out is None:
        print(json.dumps({job: summary(*texts) for job, texts in outputs.items()}, indent=1))
        return
    os.makedirs(out, exist_ok=True)
    for job, texts in outputs.items():
        Path(out, job).write_text("".join(texts))


if __name__ == "__main__":
    main(*sys.argv[1:])
