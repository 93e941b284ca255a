"""A small labelled text, and ways to write it and to see what was read."""

import itertools

from crftool.corpus.chunks import Chunker
from crftool.corpus.label_scheme import LabelScheme
from crftool.corpus.options import Purpose, ReadOptions
from crftool.evaluation.scores import numbered
from crftool.features.template import parse_template
from crftool.reading.loader import load_lists, read_corpus
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.files import FileTagger, OutputOptions
from crftool.training.inputs import purpose_of
from crftool.training.learn import learn
from crftool.training.monitor import Monitor
from crftool.training.options import Options

SENTENCES = [
    [("José", "N", "B-PER"), ("Muñoz", "N", "I-PER"), ("left", "V", "O"), (".", ".", "O")],
    [("#", "#", "O"), ("1", "D", "O"), (",", ",", "O"), ('"', '"', "O"), ("Zürich", "N", "B-LOC")],
    [("a;b", "N", "O"), ("São", "N", "B-LOC"), ("Tomé", "N", "I-LOC"), ("won", "V", "O")],
    [("Besançon", "N", "B-LOC"), ("met", "V", "O"), ("Åsa", "N", "B-PER")],
]
TEMPLATE = "U0:%x[0,0]\nU1:%x[0,1]\nB\n"
CONLLU = """\
# newdoc id = one
# sent_id = 1
# text = Vámonos al mar
1-2\tVámonos\t_\t_\t_\t_\t_\t_\t_\t_
1\tVamos\tir\tVERB\tv\t_\t0\troot\t_\t_
2\tnos\tnosotros\tPRON\tp\tCase=Acc\t1\tobj\t_\t_
3\tal\tal\tADP\ts\t_\t4\tcase\t_\t_
3.1\tir\tir\tVERB\tv\t_\t_\t_\t1:conj\t_
4\tmar\tmar\tNOUN\tn\t_\t1\tobl\t_\tSpaceAfter=No

# sent_id = 2
1\t#\t#\tSYM\tf\t_\t2\tdep\t_\t_
2\t10 000\t10 000\tNUM\tz\t_\t0\troot\t_\t_

# newdoc
1\tmar\tmar\tNOUN\tn\t_\t0\troot\t_\t_

"""


def written(sentences=SENTENCES, separator=" "):
    return "".join("".join(separator.join(row) + "\n" for row in s) + "\n" for s in sentences)


def save(folder, content, name="data"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def read(folder, content, **options):
    return read_corpus([save(folder, content)], ReadOptions(**options))


def sentences_of(corpus, encoding="utf-8"):
    words = [word.decode(encoding) for word in corpus.vocabulary.tolist()]
    rows = [tuple(words[i] for i in row) for row in corpus.ids]
    return [rows[first:last] for first, last in itertools.pairwise(corpus.starts)]


def train(corpus, template=TEMPLATE, **options):
    parsed, options = (
        parse_template(template.encode()),
        Options(**{"cost": 50, "thread": 1} | options),
    )
    return learn(parsed, settled(corpus, parsed, options), options, Monitor())


def settled(corpus, template=None, options=None):
    """With its schema, as the loader gives it for that template."""
    purpose = purpose_of(template, options or Options()) if template else Purpose(reads_bytes=True)
    return load_lists(corpus, ReadOptions(), purpose)


def spans(labels):
    """The start, end and type of each chunk of one sentence."""
    names, ids, starts = numbered([labels])
    chunker = Chunker.of(names, LabelScheme("BIO"))
    found = zip(*(part.tolist() for part in chunker.find(ids, starts)), strict=True)
    return [(begin, end, chunker.types[kind]) for begin, end, kind in found]


def tag(model, folder, content, decoding=None, output=None, threads=1, **reading):
    tagger = FileTagger(
        model,
        DecodeOptions(**decoding or {}),
        OutputOptions(**output or {}),
        ReadOptions(**reading),
    )
    return b"".join(tagger.tag_files([save(folder, content)], threads))
