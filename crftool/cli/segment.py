"""crftool segment"""

from __future__ import annotations

import contextlib
import json
import sys

import click

from crftool.cli.help import Command
from crftool.errors import UsageError
from crftool.files import check_model_target, check_output, check_record, replacing, same_file

FILE = click.Path(allow_dash=True)
encoding_option = click.option("--encoding", metavar="NAME", help="The text's, such as latin-1.")


@click.group("segment")
def command() -> None:
    """Split running text into stories.

    The text has a sentence a line, and a blank line between stories.

    \b
    Example:
      crftool segment learn stories.txt news.model
      crftool segment split -m news.model running.txt > guess.txt
      crftool segment eval truth.txt guess.txt
    """


command.command_class = Command


@command.command("learn")
@click.argument("paths", nargs=-1, metavar="TRAIN... MODEL", type=FILE)
@click.option("--evidence", metavar="LIST", help="Only some of relevance,cues,overlap.  [all]")
@click.option("--no-chain", is_flag=True, help="Decide each break alone, not all jointly.")
@click.option(
    "-p", "--thread", default=0, type=click.IntRange(0, 1024), metavar="N", help="Threads.  [all]"
)
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
@encoding_option
def learn(
    paths: tuple[str, ...],
    evidence: str | None,
    no_chain: bool,
    thread: int,
    quiet: bool,
    encoding: str | None,
) -> int:
    """Train a segmenter on text with a blank line between stories.

    \b
    Example:
      crftool segment learn stories.txt news.model
    """
    from crftool.cli.checkpoints import Checkpoints
    from crftool.cli.progress import Display, show
    from crftool.cli.signals import Interrupted
    from crftool.model.model import Model
    from crftool.model.storage import is_model
    from crftool.segmentation.learning import Trainer
    from crftool.segmentation.reading import read_stories
    from crftool.segmentation.sentence_features import EVIDENCE
    from crftool.segmentation.storage import save_segmenter
    from crftool.training.monitor import Monitors

    class Stages(Display):
        def stage(self, name: str) -> None:
            if not quiet:
                self.say(name)

    def save(model: Model, path: str) -> None:
        save_segmenter(trainer.segmenter(model), path)

    if len(paths) < 2 or paths[-1] == "-":
        raise click.UsageError("give the training text, and then a name for the model")
    *data, target = paths
    wanted = set(EVIDENCE) if evidence is None else {kind.strip() for kind in evidence.split(",")}
    if not wanted <= set(EVIDENCE):
        raise UsageError(f"--evidence is {evidence!r}; list some of {','.join(EVIDENCE)}")
    _read_once(*data)
    check_model_target(target, data, is_model)
    display, kinds = Stages(), [kind for kind in EVIDENCE if kind in wanted]
    advice = "`crftool segment split` can use it"
    try:
        with Checkpoints(target, display.say, save=save, advice=advice) as checkpoints:
            monitor = Monitors(checkpoints, display)
            trainer = Trainer(read_stories(data, encoding), kinds, not no_chain, thread, monitor)
            model = trainer.train()
            checkpoints.training_ended(model)
            save(model, target)
            checkpoints.model_saved()
    except Interrupted as interruption:
        return interruption.status
    if not quiet:
        pairs = len(trainer.language.pairs) if trainer.language else 0
        show(
            f"{int(trainer.text.opens.sum()):,} stories, {trainer.text.sentences:,} sentences:"
            f" {pairs:,} trigger pairs, {model.training['features']:,} features",
            sys.stdout,
        )
    return 0


@command.command("split", short_help="Put a blank line before each new story.")
@click.argument("file", default="-", type=FILE)
@click.option("-m", "--model", required=True, type=click.Path(), help="The segmenter.")
@click.option("-o", "--output", default="-", type=FILE, help="Write to this file.")
@click.option("--threshold", type=float, help="Break above this probability.  [the model's]")
@click.option("--scores", type=click.Path(), help="Write each sentence's probability here.")
@encoding_option
def split(
    file: str,
    model: str,
    output: str,
    threshold: float | None,
    scores: str | None,
    encoding: str | None,
) -> None:
    """Copy FILE, or standard input, with a blank line before each new story.

    Blank lines in the input are ignored.

    \b
    Example:
      crftool segment split -m news.model running.txt > guess.txt
    """
    from crftool.cli.output import check_target
    from crftool.segmentation import sentence_scores
    from crftool.segmentation.splitting import Splitter
    from crftool.segmentation.storage import load_segmenter

    if threshold is not None and not 0 <= threshold <= 1:
        raise UsageError(f"--threshold is {threshold}; it must be a probability, from 0 to 1")
    if scores == "-" or (scores and output != "-" and same_file(scores, output)):
        raise UsageError("--scores needs a file of its own, apart from the text")
    _read_once(file, model)
    check_target(output, [file, model], "name")
    if scores:
        check_record(scores, [file, model], sentence_scores.header(False)[:-1], "a table of scores")
    segmenter = load_segmenter(model)
    with contextlib.ExitStack() as stack:
        out = sys.stdout.buffer if output == "-" else stack.enter_context(replacing(output))
        table = stack.enter_context(replacing(scores)) if scores else None
        if table:
            table.write(sentence_scores.header(segmenter.language is not None))
        for text, stretch in Splitter(segmenter, file, encoding).with_breaks(threshold):
            out.write(text)
            out.flush()
            if table:
                table.write(sentence_scores.rows(stretch.probabilities, stretch.likelihoods))


@command.command("eval", short_help="Score guessed breaks against the true ones.")
@click.argument("truth", type=FILE)
@click.argument("guess", type=FILE)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with scores as fractions.")
@click.option("--plot", type=click.Path(), help="Draw the truth against the guess.")
@click.option("--scores", type=FILE, help="Add the probabilities of `split --scores` to the plot.")
@encoding_option
def evaluate(
    truth: str,
    guess: str,
    as_json: bool,
    plot: str | None,
    scores: str | None,
    encoding: str | None,
) -> None:
    """Score the breaks of GUESS against those of TRUTH, beside four baselines.

    \b
    Example:
      crftool segment split -m news.model test.txt | crftool segment eval test.txt -
    """
    from crftool.corpus.display import table
    from crftool.evaluation.plots import check_plot_path
    from crftool.segmentation.plots import plot_breaks
    from crftool.segmentation.reading import check_same_sentences, read_stories
    from crftool.segmentation.scores import baselines, probe_distance, score
    from crftool.segmentation.sentence_scores import read_probabilities
    from crftool.segmentation.text import Text

    if scores and not plot:
        raise UsageError("--scores has no effect without --plot")
    _read_once(truth, guess, scores)
    if plot:
        check_plot_path(plot)
        check_output(plot, [truth, guess, scores])
    corpora = read_stories([truth], encoding), read_stories([guess], encoding)
    check_same_sentences(*corpora)
    true, guessed = map(Text.of, corpora)
    lengths, stories = true.lengths, int(true.opens.sum())
    found, others = score(true.opens, guessed.opens, lengths), baselines(true.opens, lengths)
    k = probe_distance(true.opens, lengths)
    if plot:
        probabilities = read_probabilities(scores, true.sentences) if scores else None
        title = f"Pk {found.pk:.3f}, F {found.f1:.1%}"
        plot_breaks(true.opens, guessed.opens, probabilities, title, plot)
    if as_json:
        sizes = {"true_stories": stories, "sentences": true.sentences, "k": k}
        rest = {"baselines": {name: scored._asdict() for name, scored in others.items()}}
        click.echo(json.dumps(found._asdict() | sizes | rest, indent=2))
        return
    rows = [
        [name, f"{scored.stories:,}", f"{scored.pk:.4f}", *(f"{x:.1%}" for x in scored[2:])]
        for name, scored in ({"guess": found} | others).items()
    ]
    click.echo(f"{stories:,} true stories in {true.sentences:,} sentences; k is {k:,} words")
    click.echo(
        "\n".join(table([["", "stories", "Pk", "precision", "recall", "F"], *rows], "<>>>>>"))
    )


def _read_once(*paths: str | None) -> None:
    if paths.count("-") > 1:
        raise UsageError("standard input can be read only once; give - for one file at most")
