"""The same few sentences, in the layouts in which corpora are published."""

import csv
import functools
import io
import itertools
import re

import pytest
from texts import sentences_of, settled

import crftool

without_warning = pytest.mark.filterwarnings("error::crftool.errors.DataWarning")

TEXT = """Ines/B-PER Ottaby/I-PER sold/O #/O 9/O to/O Kell/B-ORG
#ferry/O left/O Port/B-LOC Anse/I-LOC Verre/B-LOC
#/O 1/O is/O "/O Tam/B-PER "/O #win/O ;/O <unk>/O
Yes/O
They/O ,/O met/O Ulm/B-ORG Bay/I-ORG Mill/I-ORG"""
SENTENCES = [[tuple(word.split("/")) for word in line.split()] for line in TEXT.splitlines()]


def laid_out(row, above="", below="\n", head=""):
    """`row` and `above` are formats, of the sentence s, the token t, the word w and the label l."""
    return head + "".join(
        above.format(s=s)
        + "".join(row.format(s=s, t=t, w=w, l=label) + "\n" for t, (w, label) in enumerate(rows, 1))
        + below
        for s, rows in enumerate(SENTENCES, 1)
    )


def sheet(row, header=None, blanks=False, **dialect):
    out = io.StringIO()
    writer = csv.writer(out, **dialect)
    writer.writerows([header] if header else [])
    for s, rows in enumerate(SENTENCES, 1):
        writer.writerows(row(s, t, *pair) for t, pair in enumerate(rows, 1))
        out.write("\r\n" * blanks)
    return out.getvalue()


def relabelled(convert):
    """Each sentence's rows as (word, its label in another notation, the chunk's number)."""
    number = 0
    for rows in SENTENCES:
        cells = []
        for (word, label), (_, after) in itertools.pairwise([*rows, ("", "O")]):
            number += label[0] == "B"
            cells.append((word, convert(label, after[0] != "I", number)))
        yield cells


def bracket(label, is_last, _):
    opening = f"({label[2:]}" if label[0] == "B" else ""
    return "*" if label == "O" else opening + "*" * (not (opening and is_last)) + ")" * is_last


def conll2012():
    lines = ["#begin document (a/b); part 000"]
    for s, rows in enumerate(relabelled(bracket)):
        roles = " (V*)" * (s % 3)
        lines += [f"a/b 0 {t} {w} X * - - - sam {x}{roles} -" for t, (w, x) in enumerate(rows)]
        lines.append("")
    return "\n".join([*lines, "#end document\n"])


def webanno():
    def span(label, is_last, number):
        return "_" if label == "O" else label[2:] + f"[{number}]" * (label[0] == "I" or not is_last)

    lines = ["#FORMAT=WebAnno TSV 3.3", "#T_SP=a.api.ner.type.NamedEntity|identifier|value"]
    lines += ["#T_RL=webanno.custom.Link|kind|BT_a.api.ner.type.NamedEntity", "", ""]
    for s, rows in enumerate(relabelled(span), 1):
        lines.append("#Text=" + " ".join(word for word, _ in rows))
        for t, (word, cell) in enumerate(rows, 1):
            word = word.replace(";", "\\;")
            lines.append(
                f"{s}-{t}\t{t}-{t + 1}\t{word}\t{re.sub('[A-Z]+', '*', cell)}\t{cell}\t_\t_\t"
            )
        lines += [f"{s}-{t}.1\t0-1\tx\t_\t_\t_\t_\t", ""]
    return "\n".join(lines)


TABS, COMMAS = {"delimiter": "tab"}, {"delimiter": ","}
LAYOUTS = {
    "plain": laid_out("{w} {l}"),
    "metadata": laid_out("{w} _ _ {l}", "# sent_enum = {s}\n"),
    "comment as wide as a row": laid_out("{w} X {l}", "# sentence {s}\n"),
    "bare number": laid_out("{w} {l}", "# {s}\n"),
    "numbered comment": laid_out("{w} {l}", "#doc {s}\n"),
    "unspaced comment": laid_out("{w}\t{l}", "#{s}\n"),
    "comment with a tab": laid_out("{w}\t{l}", "## set_{s}\tSome text here.\n"),
    "empty comments": laid_out("{w}\t{l}", head="#\n# A corpus, of sorts\n#\n\n"),
    "comment inside": laid_out("{w}\t{l}").replace("sold", "# page = 2\nsold"),
    "comments for blank lines": laid_out("{w}\t{l}", "# sent_id = {s}\n", ""),
    "document marks": laid_out("{w} {l}", "#begin document\n", "#end document\n"),
    "markup": laid_out("{w}\t{l}", "<s>\n", "</s>\n", '<doc id="1">\n') + "</doc>\n",
    "header": laid_out("{w} {l}", head="word label\n"),
    "header below comments": laid_out("{w}\tX\t{l}", head="# v = 2\n\nToken\tPOS\tNER\n\n"),
    "commented header": laid_out("{t}\t{w}\t{l}", head="#id\ttoken\ttag\n"),
    "repeated header": laid_out("{w}\t{l}", "tokens\tner_tags\n"),
    "lemma first": laid_out("x{w}\t{w}\t{l}", head="lemma\tform\tlabel\n"),
    "declared columns": laid_out("{w}\t{l}", head="# global.columns = FORM NE\n"),
    "numbered": laid_out("{t} {w} {l}"),
    "numbered by pandas": laid_out("{t}.0 {w} {l}").replace("3.0", "NaN", 1),
    "comment in quotes": laid_out('{t}\t"w{w}"\t"{l}"', '"#"\t"from"\t"{s}"\n')
    .replace('"w', '"')
    .replace('"""', '""""'),
    "cut out of webanno": "".join(
        "\t".join(line.split("\t")[2:5:2]).replace("\\", "") + "\n"
        for line in webanno().split("\n")
        if not re.match(r"#|\d-\d\.", line)
    ),
    "numbered twice": laid_out("doc1 {s} {t} {w} {l}"),
    "numbered with the sentence": laid_out("s{s}-{t}\t{w}\t{l}"),
    "conllu plus": laid_out("{t}\tX\t{w}\t{l}", head="# global.columns = ID UPOS FORM MY:NE\n"),
    "conll2012": conll2012(),
    "brackets": "\n".join("".join(f"{w} {x}\n" for w, x in rows) for rows in relabelled(bracket)),
    "webanno": webanno(),
    "fully quoted": sheet(lambda *r: r[2:], None, True, delimiter="\t", quoting=csv.QUOTE_ALL),
    "quoted but for numbers": sheet(
        lambda *r: r[1:], ["n", "word", "tag"], True, delimiter="\t", quoting=csv.QUOTE_NONNUMERIC
    ),
    "quoted where needed": (sheet(lambda *r: r[2:], None, True, delimiter="\t"), TABS),
    "bare quotes": (laid_out("{w}\t{l}"), TABS),
}
UNBROKEN = {
    "sentence numbers": laid_out("{s} {w} {l}", below=""),
    "row numbers": laid_out("{t} {w} {l}", below=""),
    "first row marked": (sheet(lambda s, t, *r: [f"Sentence: {s}" * (t == 1), *r]), COMMAS),
    "sentence named last": (sheet(lambda s, _, *r: [*r, s], ["word", "tag", "sent_id"]), COMMAS),
    "sentence given": (laid_out("{w} {s}x{s} {l}", below=""), {"sentence_column": 1}),
}
EVERY = {
    name: layout if isinstance(layout, tuple) else (layout, {})
    for name, layout in (LAYOUTS | UNBROKEN).items()
}


def pairs_of(corpus):
    corpus = settled(corpus)
    wanted = corpus.word_column, corpus.label_column
    return [[tuple(row[c] for c in wanted) for row in rows] for rows in sentences_of(corpus)]


@functools.cache
def entity_model():
    return crftool.learn("ner", SENTENCES, cost=50)
