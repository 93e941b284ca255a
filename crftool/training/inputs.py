"""What a run of training reads."""

from __future__ import annotations

import os

from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.corpus.options import Purpose, ReadOptions
from crftool.features.template import Template
from crftool.model.model import Model
from crftool.reading.conforming import in_schemes
from crftool.reading.loader import Data, load, load_like, load_lists
from crftool.training.options import Options


def files_read(template: Template, options: Options, initial: Model | None) -> list[str]:
    """Besides the training data. Some may be folders. No output may replace any."""
    lists = (os.path.join(os.path.dirname(template.name), os.fsdecode(n)) for n in template.lists)
    models = options.encoder, options.adapt, initial and options.init
    named = template.name, *lists, *options.files, *models
    return [name for name in named if isinstance(name, str)]


def purpose_of(template: Template, options: Options, initial: Model | None = None) -> Purpose:
    """Data are read, where they do not say otherwise, as those of an earlier model were."""
    purpose, old = template.purpose(options.label_column), options.centre or initial
    return purpose._replace(
        marks=options.part(Marks),
        model=old.schema if old else None,
        keeps_schemes=options.centre is not None,
    )


def read_data(
    train: Data, dev: Data | None, reading: ReadOptions, purpose: Purpose
) -> tuple[Corpus, Corpus | None]:
    """The training data with their schema, and any held-out data in the same."""
    if isinstance(train, Corpus):
        corpus = load_lists(train, reading, purpose)
    else:
        corpus = load(train, reading, purpose).corpus
    if purpose.model and purpose.keeps_schemes:
        corpus = in_schemes(corpus, purpose.model.schemes, purpose.marks)
    return corpus, None if dev is None else load_like(dev, reading, purpose, corpus.schema)
