"""The two primitives by which threads share work, as Python and as machine code."""

from __future__ import annotations

import numpy as np
import pytest

from crftool.kernels.arrays import Longs
from crftool.kernels.runtime.compilers import Compilers
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.runtime.linking import link
from crftool.kernels.simd import fetch_add, load_acquire
from crftool.machine import Pool


@kernel
def draw_tickets(counters: Longs, amount: int, tickets: Longs) -> int:
    for i in range(len(tickets)):
        tickets[i] = fetch_add(counters, 1, amount)
    return load_acquire(counters, 1)


@kernel
def wait_for_message(counters: Longs, message: Longs) -> int:
    """A plain load would be hoisted out of the loop."""
    fetch_add(counters, 0, 1)
    for _ in range(1 << 34):
        if load_acquire(counters, 1):
            return message[0]
    return -1


@pytest.fixture(scope="module", autouse=True)
def machine_code():
    """The cache would not notice a change in this file."""
    compilers = Compilers(keep=lambda name, code: None)
    for one in (draw_tickets, wait_for_message):
        one.enter_at(link(compilers.code(one.symbol), one.symbol))


@pytest.mark.parametrize("draw", [draw_tickets, draw_tickets.function], ids=["compiled", "Python"])
@pytest.mark.parametrize("amount", [1, -3, 1 << 40])
def test_fetch_add_gives_what_was_there(draw, amount):
    counters, tickets = np.array([7, 5, 9]), np.zeros(3, np.int64)
    assert draw(counters, amount, tickets) == 5 + 3 * amount
    assert tickets.tolist() == [5, 5 + amount, 5 + 2 * amount]
    assert counters.tolist() == [7, 5 + 3 * amount, 9]


def test_no_two_threads_draw_the_same_ticket():
    counters, tickets = np.zeros(2, np.int64), np.zeros((4, 500_000), np.int64)
    Pool(4).map(lambda own: draw_tickets(counters, 1, own), tickets)
    assert np.array_equal(np.sort(tickets, axis=None), np.arange(tickets.size))


def test_a_waiting_thread_sees_what_was_written_before_the_signal():
    counters, message = np.zeros(2, np.int64), np.zeros(1, np.int64)

    def send():
        while not counters[0]:
            pass
        message[0] = 42
        draw_tickets(counters, 1, np.zeros(1, np.int64))

    jobs = [lambda: wait_for_message(counters, message), send]
    assert Pool(2).map(lambda job: job(), jobs)[0] == 42
