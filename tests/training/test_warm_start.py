"""The dual ascent from earlier weights, as after --init and between the costs of `tune`."""

import pytest
from fitting import WORDS, is_near, optimum, run, tagged

from experiments.grid.generators import with_noise

DATA = tagged(9000)
EACH = [{}, {"sparse": True}, {"l1": 0.2}, {"order": 2}]


@pytest.mark.parametrize("options", EACH, ids=str)
def test_most_of_the_data_make_a_quicker_start(options):
    old = run(WORDS, DATA[: len(DATA) * 5 // 6], **options).model
    cold, warm = run(WORDS, DATA, **options), run(WORDS, DATA, init=old, **options)
    assert 0 < warm.rounds < cold.rounds
    assert not warm.gradients and not warm.warnings
    assert is_near(warm.objective, optimum(WORDS, DATA, **options))


@pytest.mark.parametrize("options", EACH, ids=str)
@pytest.mark.parametrize("maxiter", [1, 100])
def test_a_start_at_the_optimum_is_not_spoilt(options, maxiter):
    old = run(WORDS, DATA, eta=1e-6, **options)
    again = run(WORDS, DATA, init=old.model, maxiter=maxiter, **options)
    assert again.objectives[0] == pytest.approx(old.objective, rel=1e-5)
    assert again.objective <= again.objectives[0]
    assert again.rounds < old.rounds


@pytest.mark.parametrize(
    ("data", "before", "after"),
    [(DATA, 0.25, 4), (DATA, 100, 0.1), (with_noise(DATA, 1.0), 100, 1)],
    ids=["a weaker prior", "a stronger prior", "other labels"],
)
def test_any_start_leads_down_to_the_optimum(data, before, after):
    found = run(WORDS, DATA, init=run(WORDS, data, cost=before).model, cost=after)
    assert found.objectives.tolist() == sorted(found.objectives, reverse=True)
    assert is_near(found.objective, optimum(WORDS, DATA, cost=after))
    assert not found.warnings
