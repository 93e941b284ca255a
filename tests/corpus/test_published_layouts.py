"""The same sentences in many layouts, whole and in pieces; and tokens that only look like more."""

import csv
import io
import itertools
import os
import re
import subprocess

import pytest
from shell import COMMAND, ENVIRONMENT, ROOT
from texts import read, save, sentences_of, tag, written

import crftool
from crftool.cluster.sharding import divide
from crftool.corpus import cutting, sources
from crftool.corpus.reader import ReadOptions, read_corpus
from crftool.corpus.roles import labelled
from crftool.errors import DataError, DataWarning, UsageError
from crftool.evaluation.tagged import find_labels, read_tagged
from crftool.model.storage import save_model
from crftool.tagging.tagger import Tagger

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
    corpus = labelled(corpus, None)
    wanted = corpus.word_column, corpus.label_column
    return [[tuple(row[c] for c in wanted) for row in rows] for rows in sentences_of(corpus)]


@pytest.fixture(scope="module")
def model():
    return crftool.learn("ner", SENTENCES, cost=50)


@without_warning
@pytest.mark.parametrize("name", EVERY)
def test_a_layout_gives_the_words_and_labels(name, tmp_path):
    content, options = EVERY[name]
    assert pairs_of(read(tmp_path, content, **options)) == SENTENCES
    windows = content.replace("\r\n", "\n").replace("\n", "\r\n").encode("utf-16")
    assert pairs_of(read(tmp_path, windows, **options)) == SENTENCES


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_may_arrive_a_sentence_at_a_time(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 5)
    monkeypatch.setattr(cutting, "PIECE_BYTES", 1)
    content, options = EVERY[name]
    assert pairs_of(read(tmp_path, content, **options)) == SENTENCES


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_later_section_is_read_as_the_opening_shows(name, tmp_path):
    content, options = EVERY[name]
    parts = divide(save(tmp_path, content + "\n" + content), ReadOptions(**options), len(content))
    found = [pairs_of(read_corpus([part.path], part.reading)) for part in parts]
    assert [sentence for part in found for sentence in part] == SENTENCES * 2


@pytest.mark.filterwarnings("ignore::crftool.errors.DataWarning")
@pytest.mark.parametrize("name", EVERY)
def test_a_model_tags_any_layout_and_eval_reads_that(name, model, tmp_path):
    content, options = EVERY[name]
    truth = [[label for _, label in rows] for rows in SENTENCES]
    assert model.tag_many(save(tmp_path, content), **options) == truth
    output = {"label_column": "ne"} if name == "conllu plus" else {}
    tagged = tag(model._model, tmp_path, content, output=output, **options).decode()
    if output:
        assert tagged == content
        return
    is_aside = re.compile(r"#(?![\s\",]|ferry|win)|#+ [a-zA-Z]{3}|</?[sd]|.*\.1\t").match
    assert list(filter(is_aside, tagged.split("\n"))) == list(filter(is_aside, content.split("\n")))
    scores = find_labels(
        read_tagged(save(tmp_path, tagged), None, None, None, ReadOptions())[0], None
    ).scores()
    assert (scores.f1, scores.correct_sentences, scores.tokens) == (1, 5, 28)


@without_warning
@pytest.mark.parametrize("name", ["numbered", "lemma first", "conll2012", "conllu plus"])
def test_a_model_of_any_layout_tags_bare_words(name, tmp_path):
    path = save(tmp_path, LAYOUTS[name])
    crftool.learn("ner", path, dev=path, cost=50).save(tmp_path / "m")
    model = crftool.load(tmp_path / "m")
    words, labels = zip(*SENTENCES[0], strict=True)
    assert model.tag(words) == model.tag(SENTENCES[0]) == list(labels)


def test_a_word_column_that_was_given_is_stored(tmp_path):
    path = save(tmp_path, laid_out("x{w}{t} {w} {l}"), "train")
    crftool.learn("ner", path, word_column=1, cost=50).save(tmp_path / "m")
    model = crftool.load(tmp_path / "m")
    words, labels = zip(*SENTENCES[1], strict=True)
    assert model.tag([["any" + word, word] for word in words]) == model.tag(words) == list(labels)
    tagged = tag(model._model, tmp_path, "zz Kell\nyy left\n", output={"format": "jsonl"})
    assert tagged.startswith(b'{"tokens": ["Kell", "left"], ')
    with pytest.raises(UsageError, match="holds the labels"):
        crftool.learn("ner", path, word_column=2)


def test_a_users_template_counts_columns_as_crfpp_does(tmp_path):
    path = save(tmp_path, LAYOUTS["numbered"])
    assert b"U:Ines" in crftool.learn("U:%x[0,1]\nB\n", path)._model.node_attributes.names.tolist()
    with pytest.warns(DataWarning, match="reads column 0, which has '1', and not column 1"):
        crftool.learn("U:%x[0,0]\nB\n", path)
    with pytest.warns(DataWarning, match="--word-column moves only what bundled templates read"):
        model = crftool.learn("U:%x[0,0]\nB\n", path, word_column=1)._model
    assert b"U:1" in model.node_attributes.names.tolist()
    path = save(tmp_path, UNBROKEN["sentence numbers"])
    with pytest.warns(DataWarning, match="give --sentence-column 0"):
        assert crftool.learn("U:%x[0,1]\nB\n", path)._model.training["sentences"] == 1
    model = crftool.learn("U:%x[0,1]\nB\n", path, sentence_column=0)._model
    assert model.training["sentences"] == 5


@pytest.mark.parametrize(
    "text",
    [
        "# # B-NP\n1 CD I-NP\nmillion CD I-NP\n",
        "# SYM\n1 CD\nis VBZ\nit PRP\n",
        "#\t#\nthe\tDT\nend\tNN\nis\tVBZ\n",
        "#tag\n#\n##\n<s>\nword\n",
        "#end O\n#begin O\n<s> O\n</s> O\n",
        "## O\n### O\nword O\n",
        "# 0 1\na 1 0\nb 0 0\n",
        "word NN B-NP\nlabel NN I-NP\n",
        "text O\nform O\n",
        "and/or CC O\nhe/she PRP B-NP\n",
        '"Varn"\tB-LOC\n"Tam"\tB-PER\n',
        "0 a X\n1 b Y\n2 c X\n" * 9,
    ],
)
def test_rows_that_only_look_like_something_else_stay_rows(text, tmp_path):
    for options in ({}, TABS) if "\t" in text else ({},):
        rows = [tuple(line.split()) for line in text.splitlines()]
        assert sentences_of(read(tmp_path, text, **options)) == [rows]


@pytest.mark.parametrize("row", ["#tag", "# O"])
def test_a_row_that_has_lost_a_cell_is_not_dropped_as_a_comment(row, tmp_path):
    with pytest.raises(DataError, match="data:4: this row has"):
        read(tmp_path, f"a N O\nb N O\n\n{row}\nc N O\n")


def test_the_input_flag_overrides_each_guess(tmp_path):
    text = "word label\n#begin document\n-DOCSTART- O\na O\n"
    assert read(tmp_path, text).tokens == 1 and read(tmp_path, text, input="crfpp").tokens == 4
    assert pairs_of(read(tmp_path, "a (X*\nb *)\n", input="crfpp")) == [[("a", "(X*"), ("b", "*)")]]
    assert read(tmp_path, "a/b c/d e/f\n", input="columns").columns == 3
    ten = (ROOT / "tests/cases/entities-in-misc/train.conllu").read_text()
    assert read(tmp_path, ten, input="columns").columns == 10
    with pytest.warns(DataWarning, match="looks like CoNLL-U.*--input conllu"):
        crftool.learn("pos", save(tmp_path, re.sub("name=[BI]-", "x=", ten)), delimiter="tab")
    assert read(tmp_path, ten, input="conllu", delimiter="tab").columns == 9


@pytest.mark.filterwarnings("ignore::crftool.errors.DataWarning")
def test_true_conllu_keeps_its_numbering_under_a_users_template(tmp_path):
    plain = (ROOT / "tests/cases/ten-columns-crfpp-template/train.txt").read_text()
    for text, options in (("# sent_id = 1\n" + plain, {}), (plain, {"label_column": "upos"})):
        model = crftool.learn("U:%x[0,0]\nB\n", save(tmp_path, text), **options)
        assert "NOUN" in model.labels and b"U:Mira" in model._model.node_attributes.names.tolist()


def test_files_with_their_columns_in_another_order_are_refused(tmp_path):
    one = save(tmp_path, "word pos label\na N O\n", "one")
    with pytest.raises(DataError, match=r"other:2: .*'pos word label'"):
        read_corpus([one, save(tmp_path, "pos word label\nN a O\n", "other")])


def test_spans_that_cannot_be_chunks_are_reported(tmp_path):
    text = webanno().replace("\tPER[1]\t_\t_\t\n1-2", "\tTITLE[9]|PER[1]\t_\t_\t\n1-2")
    with pytest.warns(DataWarning, match="data:7: spans overlap here.* 1 span left out"):
        assert pairs_of(read(tmp_path, text)) == SENTENCES
    with pytest.warns(DataWarning, match="data:2: the brackets .* do not match"):
        assert pairs_of(read(tmp_path, "a (X*\nb *\n\nc *\n"))[0] == [("a", "(X*"), ("b", "*")]


def test_a_long_file_is_cut_where_its_column_ends_a_sentence(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 1 << 14)
    text = "".join(f"{n // 7} w{n % 11} O\n" for n in range(140_000))
    pieces = list(cutting.pieces(save(tmp_path, text), ReadOptions()))
    assert len(pieces) > 3 and sum(len(piece.starts) - 1 for piece in pieces) == 20_000


@pytest.mark.parametrize(
    ("sent", "flags"),
    [
        (["# A corpus of sorts\n\n", "# id 1\nKell\n\n"], []),
        (["word\tpos\n", "Kell\tN\n\n"], []),
        (["#FORMAT=WebAnno TSV 3.3\n\n\n", "#Text=Kell\n1-1\t0-4\tKell\t\n\n"], []),
        (["1 Kell\n", "2 left\n"], ["--sentence-column", "0", "--word-column", "1"]),
    ],
)
def test_a_pipe_is_answered_as_soon_as_a_sentence_has_ended(sent, flags, model, tmp_path):
    save_model(model._model, str(tmp_path / "m"))
    command = [*COMMAND, "tag", "-m", tmp_path / "m", "--format", "jsonl", *flags]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["timeout", "60", *command], env=ENVIRONMENT, **pipes) as process:
        for text in sent:
            os.write(process.stdin.fileno(), text.encode())
        assert process.stdout.readline().startswith(b'{"tokens": ["Kell"]')
        process.stdin.close()
    assert process.returncode == 0


@pytest.mark.parametrize("comment", ["# {}", "#Sentence {}", "# some words", "# first"])
def test_comments_are_told_above_labels_that_are_no_chunks(comment, tmp_path):
    width = len(comment.split())
    rows = [(word, *["x"] * (width - 2), tag) for word, tag in (("a", "det"), ("cat", "noun"))]
    text = "".join(f"{comment.format(n)}\n" + written([rows]) for n in (1, 2))
    assert sentences_of(read(tmp_path, text)) == [rows] * 2


@pytest.mark.parametrize("header", ["sentence_id,words", "Sentence #,Word"])
def test_a_header_needs_no_label_column(header, model, tmp_path):
    text = sheet(lambda s, t, word, _: [s, word], header.split(","))
    truth = [[label for _, label in rows] for rows in SENTENCES]
    assert model.tag_many(save(tmp_path, text), delimiter=",") == truth


@pytest.mark.parametrize("text", ["Word NE\nist VAFIN\n", "# sym\na DT\nbig JJ\ncat NN\n"])
def test_crfpps_users_are_told_of_a_line_that_could_be_a_row(text, tmp_path):
    model, path = crftool.learn("U:%x[0,0]\nB\n", SENTENCES), save(tmp_path, text)
    with pytest.warns(DataWarning, match="data:1: .* is taken for a .*--input crfpp"):
        assert len(model.tag_many(path)[0]) == text.count("\n") - 1
    assert len(model.tag_many(path, input="crfpp")[0]) == text.count("\n")


def test_files_with_their_words_in_different_columns_get_a_warning(tmp_path):
    numbered = save(tmp_path, LAYOUTS["numbered"], "numbered")
    plain = save(tmp_path, laid_out("{w} N{t}x {l}"), "plain")
    for train, dev in (([plain, numbered], None), (plain, numbered), (numbered, plain)):
        with pytest.warns(DataWarning, match="the word seems to be in column"):
            crftool.learn("ner", train, dev=dev)
    turned = save(tmp_path, laid_out("{l} {w}"), "turned")
    with pytest.warns(DataWarning, match="turned:1: no held-out label"):
        crftool.learn("ner", SENTENCES, dev=turned)


@without_warning
def test_a_named_label_column_lets_each_sentence_have_its_own_width(tmp_path):
    text = laid_out("{t}\t{w}\t_\t{l}\t_" + "~{s}")
    path = save(tmp_path, re.sub(r"~(\d)", lambda m: "\tA0" * int(m[1]), text))
    with pytest.raises(DataError, match="name the labels' column with --label-column"):
        crftool.learn("ner", path)
    model = crftool.learn("ner", path, label_column=3, cost=50)._model
    with pytest.warns(DataWarning, match="all are tagged"):
        tagged = save(tmp_path, b"".join(Tagger(model).tag_files([path])), "tagged")
    scores = find_labels(read_tagged(tagged, None, "3", None, ReadOptions())[0], None, "3").scores()
    assert (scores.f1, scores.tokens) == (1, 28)


@without_warning
def test_a_webanno_file_needs_one_layer_and_no_flag(tmp_path):
    assert "B-PER" in crftool.learn("ner", save(tmp_path, webanno())).labels
    bare = "#FORMAT=WebAnno TSV 3.3\n\n\n#Text=a b\n1-1\t0-1\ta\t\n1-2\t2-3\tb\t\n"
    with pytest.raises(
        DataError, match="needs the word in column 2, but column 2 holds the labels"
    ):
        crftool.learn("ner", save(tmp_path, bare))


def test_a_first_sentence_of_numbers_is_not_taken_for_numbering(model, tmp_path):
    tagged = tag(model._model, tmp_path, "1 CD B-X\n2 CD I-X\n3 CD O\n", output={"format": "jsonl"})
    assert tagged.startswith(b'{"tokens": ["1", "2", "3"]')


def test_comments_stand_once_among_several_paths(model, tmp_path):
    text = "# a = 1\nInes\n# b = 2\nsold\n\n# c = 3\nKell\n\n"
    tagged = tag(model._model, tmp_path, text, {"nbest": 2}, {"verbose": 1}).decode()
    assert re.sub(r"\t.*| 0\.\d+", "", tagged) == (
        "# a = 1\n# 0\nInes\n# b = 2\nsold\n\n# 1\nInes\nsold\n\n"
        "# c = 3\n# 0\nKell\n\n# 1\nKell\n\n"
    )
