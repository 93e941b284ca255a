"""The guide's JavaScript, and the example page as someone types in it."""

import re
import shutil

import pytest
from runtimes import chromium, node
from shell import ROOT

import crftool

TYPING = """
const frame = Object.assign(document.createElement("iframe"), { src: "tagger.html" });
await new Promise((loaded) => document.body.append(Object.assign(frame, { onload: loaded })));
const [input, output] = ["text", "marked"].map((id) => frame.contentDocument.getElementById(id));
while (output.textContent.includes("loading")) await new Promise((later) => setTimeout(later, 20));
input.value = %r;
input.dispatchEvent(new Event("input"));
return [output.textContent, [...output.children].map((one) => [one.textContent, one.dataset.note])];
"""
TYPED = "😀 <b>Then</b> Nadia Brandt flew to Oslo.\n\nShe left Oslo."


@pytest.fixture
def site(tmp_path):
    (site := tmp_path / "site").mkdir()
    shutil.copy(ROOT / "examples/tagger.html", site)
    return site


@pytest.fixture
def model(site):
    model = crftool.learn("ner", ROOT / "data/entities/train.jsonl")
    model.save(site / "tagger.mjs", to="javascript")
    return model


def test_the_page_marks_the_spans_of_what_is_typed(site, model):
    text, marks = chromium(TYPING % TYPED, site)
    spans = [span for line in TYPED.split("\n") for span in model.tag_text(line)]
    assert text == TYPED + "\n" and len(spans) > 1
    assert marks == [[s["text"], f"{s['type']} {int(100 * s['confidence'])}%"] for s in spans]


def test_the_page_says_what_it_lacks(site):
    assert "needs tagger.mjs beside it" in chromium(TYPING % "", site)[0]


def test_the_guides_javascript_runs(site, model):
    [script] = re.findall(
        r"(?s)```js\n(.*?)```", (ROOT / "docs/guides/shipping.md").read_text("utf-8")
    )
    assert node(script, site.parent) == ["Nadia Brandt", "Oslo"]
