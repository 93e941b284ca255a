"""The core does without the extra `encoder`."""

import re
import subprocess
import sys

from shell import ENVIRONMENT, ROOT

HEAVY = ("torch", "transformers", "huggingface_hub")


def test_only_one_module_names_torch_and_one_the_hub():
    wanted = re.compile(rf"""(import |from |require\w*\(")({"|".join(HEAVY)})\b""")
    files = [
        path for path in ROOT.glob("crftool/**/*.py") if wanted.search(path.read_text("utf-8"))
    ]
    assert sorted(files) == [ROOT / f"crftool/features/{name}.py" for name in ("encoder", "hub")]


def test_the_error_says_what_to_install(tmp_path):
    program = f"import sys; sys.modules.update(dict.fromkeys({HEAVY})); import crftool.__main__"
    arguments = "learn", "--encoder", "any/name", "ner", ROOT / "data/entities/train.txt", "model"
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments],
        capture_output=True,
        cwd=tmp_path,
        env=ENVIRONMENT,
    )
    assert done.returncode == 1 and done.stderr.endswith(b"pip install '.[encoder]'\n")
