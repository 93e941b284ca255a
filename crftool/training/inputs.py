"""The files that a run of training reads, which none of its outputs may replace."""

from __future__ import annotations

import os

from crftool.features.template import Template
from crftool.model.model import Model
from crftool.training.options import Options


def files_read(template: Template, options: Options, initial: Model | None) -> list[str]:
    """Besides the training data. Some may be folders."""
    lists = (os.path.join(os.path.dirname(template.name), os.fsdecode(n)) for n in template.lists)
    named = template.name, *lists, *options.files, options.encoder, initial and options.init
    return [name for name in named if isinstance(name, str)]
