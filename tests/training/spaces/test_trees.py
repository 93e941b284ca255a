"""Tree-structured models, from the command line."""

import itertools
import json
import random
import re

import pytest
from shell import ROOT, crftool

TEMPLATE = "U:%x[0,0]\nB\n"


def forest(generator, longest=9):
    """Rows of word, head and label. Words tell only a root's label; children take the next one."""
    tokens = generator.randint(2, longest)
    order, rows = generator.sample(range(tokens), tokens), [None] * tokens
    for i, token in enumerate(order):
        if i == 0 or generator.random() < 0.1:
            label = generator.choice("ABC")
            rows[token] = [label.lower(), "0", label]
        else:
            parent = generator.choice(order[:i])
            label = "BCA"["ABC".index(rows[parent][2])]
            rows[token] = [generator.choice("xy"), str(parent + 1), label]
    return rows


def as_text(sentences):
    return "".join("".join(" ".join(row) + "\n" for row in rows) + "\n" for rows in sentences)


def labels(output):
    return [line.split()[-1] for line in output.decode().splitlines() if line.strip()]


GENERATOR = random.Random(0)
TRAIN, TEST = ([forest(GENERATOR) for _ in range(count)] for count in (150, 30))
TRUTH = [row[2] for rows in TEST for row in rows]
UNLABELLED = as_text([[row[:2] for row in rows] for rows in TEST]).encode()


def learn(folder, *flags, template=TEMPLATE, sentences=TRAIN, status=0):
    (folder / "template").write_text(template)
    (folder / "train").write_text(as_text(sentences))
    return crftool("learn", *flags, "template", "train", "model", cwd=folder, status=status)


def tag(folder, *flags, stdin=UNLABELLED, status=0):
    return crftool("tag", "-m", folder / "model", *flags, stdin=stdin, status=status)


def objective(done):
    return float(re.findall(rb"obj=(\S+)", done.stdout)[-1])


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trees")
    learn(folder, "--parent-column", 1, "-c", 0.05)
    return folder


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--l1 0.5",
        "-a CRF-L1",
        "-a iis-s -m 300",
        "-a iis-t -m 300",
        "-a cg",
        "-a mira",
        "--induce",
        "--loss exponential",
        "--loss marginal",
        "--family memm",
        "--dev train",
    ],
)
def test_labels_follow_the_parents_and_tag_needs_no_flag(tmp_path, flags):
    learn(tmp_path, "--parent-column", 1, *flags.split())
    assert labels(tag(tmp_path).stdout) == TRUTH


def test_a_chain_cannot_do_that(tmp_path):
    learn(tmp_path)
    assert sum(map(str.__eq__, labels(tag(tmp_path).stdout), TRUTH)) < 0.8 * len(TRUTH)


def test_iterative_scaling_reaches_the_optimum_of_lbfgs(tmp_path):
    flags = ["--parent-column", 1, "-c", 0.05, "-e", 1e-8]
    best = objective(learn(tmp_path, *flags))
    assert objective(learn(tmp_path, *flags, "-a", "iis-t")) == pytest.approx(best, rel=1e-4)


def test_missing_labels_are_learnt_through(tmp_path):
    generator = random.Random(1)
    holed = [[[*r[:2], generator.choice([r[2], "?"])] for r in rows] for rows in TRAIN]
    learn(tmp_path, "--parent-column", 1, "--missing", "?", sentences=holed)
    assert labels(tag(tmp_path).stdout) == TRUTH


def test_templates_read_the_parents_row(tmp_path):
    copied = [
        [[*row[:2], rows[int(row[1]) - 1][0] if row[1] != "0" else "root"] for row in rows]
        for rows in TRAIN
    ]
    learn(tmp_path, "--parent-column", 1, template="U:%x[parent,0]\n", sentences=copied)
    output = tag(tmp_path, stdin=as_text(copied).encode()).stdout
    assert labels(output) == [row[2] for rows in copied for row in rows]


def test_a_tree_that_is_a_path_gives_the_chains_objective(tmp_path):
    blocks = (ROOT / "data/train.txt").read_text().strip().split("\n\n")
    rows = [[line.split() for line in block.splitlines()] for block in blocks]
    paths = [[[w, t, str(i), y] for i, (w, t, y) in enumerate(sentence)] for sentence in rows]
    same = {"template": "U0:%x[0,0]\nU1:%x[-1,1]\nB\nB1:%x[0,1]\n", "sentences": paths}
    chain = objective(learn(tmp_path, "-e", 1e-7, **same))
    tree = objective(learn(tmp_path, "-e", 1e-7, "--parent-column", 2, **same))
    assert tree == pytest.approx(chain, rel=1e-5)


def test_probabilities_equal_enumeration_of_the_models_weights(trained):
    model = json.loads(crftool("inspect", "--json", "--top", 99, trained / "model").stdout)
    node = {(f["attribute"][2:], f["label"]): f["weight"] for f in model["features"]}
    edge = {(f["from"], f["to"]): f["weight"] for f in model["transitions"]}
    words, parents = "xaxyc", [2, -1, 1, 2, 2]

    def potential(path):
        edges = sum(edge[path[p], y] for p, y in zip(parents, path, strict=True) if p >= 0)
        return 2.718281828 ** (edges + sum(node[pair] for pair in zip(words, path, strict=True)))

    paths = {path: potential(path) for path in itertools.product("ABC", repeat=5)}
    total = sum(paths.values())
    marginals = [
        {y: sum(p for path, p in paths.items() if path[t] == y) / total for y in "ABC"}
        for t in range(5)
    ]
    text = "".join(f"{w} {p + 1}\n" for w, p in zip(words, parents, strict=True)).encode()
    shown = tag(trained, "-v2", stdin=text).stdout.decode().splitlines()[1:6]
    for line, expected in zip(shown, marginals, strict=True):
        found = {cell[0]: float(cell[2:]) for cell in line.split()[-3:]}
        assert found == pytest.approx(expected, abs=1e-5)
    posterior = labels(tag(trained, "--decode", "posterior", stdin=text).stdout)
    assert posterior == [max(row, key=row.get) for row in marginals]
    ranked = re.findall(rb"# \d (\S+)", tag(trained, "-n", 5, stdin=text).stdout)
    best = [p / total for p in sorted(paths.values(), reverse=True)[:5]]
    assert list(map(float, ranked)) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("known", "expected"), [("A", "CAB"), ("B", "ABC")])
def test_a_known_label_steers_its_parent_and_child(trained, known, expected):
    text = f"z 0 ?\nz 1 {known}\nz 2 ?\n".encode()
    done = tag(trained, "--known-column", 2, "--missing", "?", stdin=text)
    assert "".join(labels(done.stdout)) == expected


def test_thousands_of_children_train_and_tag(tmp_path):
    star = [["a", "0", "A"]] + [["x", "1", "B"]] * 4000
    assert 0 < objective(learn(tmp_path, "--parent-column", 1, sentences=[*TRAIN, star])) < 1000
    output = tag(tmp_path, "-v1", stdin=as_text([star]).encode()).stdout.decode()
    assert re.findall(r"\t(\w)/(?:0\.9|1\.0)", output) == [row[2] for row in star]


def test_conllu_names_the_column_head(tmp_path):
    def conllu(sentences, labelled):
        return "".join(
            "# sent_id = 1\n"
            + "".join(
                f"{i}\t{word}\t_\t_\t_\t_\t{head}\t{label if labelled else '_'}\t_\t_\n"
                for i, (word, head, label) in enumerate(rows, 1)
            )
            + "\n"
            for rows in sentences
        ).encode()

    (tmp_path / "template").write_text(TEMPLATE)
    flags = ["--parent-column", "head", "--label-column", "deprel"]
    crftool("learn", *flags, "template", "-", "model", stdin=conllu(TRAIN, True), cwd=tmp_path)
    assert tag(tmp_path, stdin=conllu(TEST, False)).stdout == conllu(TEST, True)


@pytest.mark.parametrize("flags", ["--order 2", "--start-stop", "--family hmm", "--states train"])
def test_training_that_needs_a_chain_is_refused(tmp_path, flags):
    assert b"chain" in learn(tmp_path, "--parent-column", 1, *flags.split(), status=2).stderr


@pytest.mark.parametrize("flags", ["--decode filter", "--constrain bio"])
def test_decoding_that_needs_a_chain_is_refused(trained, flags):
    assert b"tree" in tag(trained, *flags.split(), status=2).stderr


def test_bad_parents_get_their_line_in_both_commands(trained, tmp_path):
    cycle = [[["a", "0", "A"]], [["x", "2", "B"], ["x", "1", "C"]]]
    done = learn(tmp_path, "--parent-column", 1, sentences=cycle, status=1)
    assert b"train:3: the parents form a cycle" in done.stderr
    assert b"<stdin>:2: the parent '7'" in tag(trained, stdin=b"a 0\nx 7\n", status=1).stderr
