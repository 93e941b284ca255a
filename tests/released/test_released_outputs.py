"""A spread of jobs gives what it gave at the released commit, which wrote `outputs.json`."""

import json
from pathlib import Path

import jobs
import pytest
from shell import ROOT

RELEASED = json.loads(Path(__file__).with_name("outputs.json").read_text())


@pytest.mark.parametrize("job", jobs.JOBS)
def test_a_job_gives_what_it_gave(job, tmp_path):
    jobs.write_inputs(tmp_path)
    found, expected = jobs.summary(*jobs.run(job, ROOT, tmp_path)), RELEASED[job]
    assert found["labels"]
    gain = 2e-3 if job == "l1" else 1e-3  # there the release stopped short of the optimum
    assert -gain <= found["objective"] / expected["objective"] - 1 <= 1e-3
    assert found == expected | {"objective": found["objective"]}
