"""What `learn` shows while it trains."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from typing import TextIO

from crftool.corpus.corpus import Corpus
from crftool.lint.summary import one_line
from crftool.model.model import Model
from crftool.training.monitor import Iteration, Monitor


def on_terminal() -> bool:
    return sys.stdout.isatty() and sys.stderr.isatty()


def show(text: str, stream: TextIO) -> None:
    """Training goes on when nobody reads any more, as after `| head`."""
    try:
        print(text, file=stream, flush=True)
    except OSError:  # so that Python's flush at exit has nothing to complain of
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Display(Monitor):
    """Shows only what it is told to say, as -q asks."""

    is_quiet = True

    def __init__(self) -> None:
        self.began = time.monotonic()

    def __enter__(self) -> Display:
        return self

    def __exit__(self, *failure: object) -> None:
        pass

    def say(self, message: str) -> None:
        show(f"crftool: {message}", sys.stderr)

    def finished(self, model: Model, path: str) -> None:
        """The model is saved."""


class Notes(Display):
    """Also says what was read, and what was chosen for the user."""

    is_quiet = False

    def read(self, corpus: Corpus, sentences: int, tokens: int) -> None:
        self.say(one_line(corpus, sentences, tokens))

    def note(self, message: str) -> None:
        self.say(message)


class PlainLines(Notes):
    """CRF++'s log, on standard output."""

    def started(self, blank: Model, features: int) -> None:
        options = blank.training["options"]
        lines = {
            "Number of sentences:": blank.training["sentences"],
            "Number of features:": features,
            "Freq:": options["freq"],
            "eta:": f"{options['eta']:.5f}",
            "C:": f"{float(options['cost']):.5f}",
        }
        show("\n".join(f"{name:21}{value}" for name, value in lines.items()), sys.stdout)

    def iteration(self, iteration: Iteration, snapshot: Callable[[], Model]) -> None:
        show(_line(iteration), sys.stdout)

    def kept(self, iteration: Iteration) -> None:
        show(f"Keeping the best:\n{_line(iteration)}", sys.stdout)

    def finished(self, model: Model, path: str) -> None:
        show(f"\nDone!{time.monotonic() - self.began:.2f} s", sys.stdout)


def _line(iteration: Iteration) -> str:
    extra = dict(iteration.extra)
    figures = {
        "iter": iteration.number,
        "terr": iteration.token_error,
        "serr": iteration.sentence_error,
        "act": iteration.active,
        **({"uact": int(extra.pop("uact"))} if "uact" in extra else {}),
        "obj": iteration.objective,
        **({} if "kkt" in extra else {"diff": iteration.change}),
        **extra,
    }
    return " ".join(
        f"{name}={value:.5f}" if isinstance(value, float) else f"{name}={value}"
        for name, value in figures.items()
    )
