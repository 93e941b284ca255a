"""A tiny model file of every kind and format, for the tests of files."""

import functools
import tempfile
import warnings
from pathlib import Path

from shell import peer

import crftool

# Word, number, parent, label.
SENTENCES = (
    "the 1 2 B\ncat 2 3 I\nsat 1 0 O\n\na 0 3 B\nbig 1 3 I\ndog 2 4 I\nran 1 0 O\n\n"
    "sat 1 0 O\nthe 1 3 B\ndog 0 1 I\n\ndogs 2 2 B\nran 1 0 O\n\n"
)
PLAIN = "U0:%x[0,0]\nU1:%x[-1,0]/%x[0,1]\nB\n"
RICH = 'U0:%suffix[-1..0,0,2]\nU1:%num[0,1]\nU2:%in[0,0,"list"]\nU3:%re[0,0,"^d"]\nB\nB1:%x[0,1]\n'
TABLES = (
    '#: bioes\nU0:%class[-1..0,0,"classes"]\nU1:%vector[0,0,"vectors"]\nU2:%earlier[0,0,1]\nB\n'
)
STATES = (
    "state b B start\nstate i I\nstate j I\nstate o O start\nb -> i o\ni -> j o\nj -> o\no -> b\n"
)
WAPITI = (
    b'#mdl#2#4\n#rdr#3/0/0\n9:u:%x[0,0],\n1:b,\n15:*:%t[0,0,"^\\l"],\n#qrk#2\n1:B,\n1:I,\n'
    b"#qrk#3\n5:u:the,\n1:b,\n6:*:true,\n0=0x1.8p+0\n3=0x1p+1\n4=-0x1p-1\n9=0x1p-2\n"
)
TRAINED = {
    "plain": (PLAIN, {}),
    "sparse": (PLAIN, {"l1": 0.8}),
    "seen": (PLAIN + "B1:%x[0,1]\n", {"sparse": True}),
    "rich": (RICH, {"start_stop": True}),
    "tables": (TABLES, {}),
    "memm": (PLAIN, {"family": "memm"}),
    "hmm": (PLAIN, {"family": "hmm"}),
    "hrf": (PLAIN, {"family": "hrf", "hidden": 2, "label_links": True}),
    "second-order": (PLAIN, {"order": 2}),
    "parts": (PLAIN, {"label_column": "2,3"}),
    "pruned": (PLAIN + "B1:%x[0,1]\n", {"label_column": "2,3", "beam": 3, "sparse": True}),
    "pruned-second-order": (PLAIN, {"order": 2, "beam": 2}),
    "states": (PLAIN, {"states": "states"}),
    "induced": (PLAIN, {"induce": True, "min_gain": 0.01, "rounds": 3}),
    "tree": ("U0:%x[0,0]\nU1:%x[parent,0]\nB\n", {"parent_column": 2}),
}
COMPACT = {f"compact-{kind}": kind for kind in ("rich", "induced", "pruned")}
TRAINED |= {name: TRAINED[kind] for name, kind in COMPACT.items()}
KINDS = [*TRAINED, "crfpp-binary", "crfpp-text", "wapiti"]


@functools.cache
def model_file(kind):
    """Its bytes."""
    if kind == "wapiti":
        return WAPITI
    template, options = TRAINED.get(kind, (PLAIN + "B1:%x[0,1]\n", {}))
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        folder = Path(name)
        files = {"template": template, "train": SENTENCES * 3, "states": STATES, "list": "big dog"}
        files |= {"classes": "the d\ndog n\ncats n", "vectors": "dog 1 2\nsat -1 0\nBig 3 1"}
        for file, text in files.items():
            (folder / file).write_text(text)
        if kind in TRAINED:
            options = {k: folder / v if k == "states" else v for k, v in options.items()}
            model = crftool.learn(folder / "template", folder / "train", **options)
            model.save(folder / "model", compact=kind in COMPACT)
        else:
            peer("crf_learn", "-t", folder / "template", folder / "train", folder / "model")
        return (folder / ("model.txt" if kind == "crfpp-text" else "model")).read_bytes()


def model_path(kind, folder):
    path = folder / f"{kind}.model"
    path.write_bytes(model_file(kind))
    return path
