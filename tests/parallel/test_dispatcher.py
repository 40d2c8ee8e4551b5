"""The task farm's books, with workers that finish in any order."""

import random

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpchoms.offline.problems import tasks
from hpchoms.parallel.farm import Dispatcher


def play(families, workers, seed):
    """Returns who did what, after checking that each task had what it needs."""
    k = np.array([1.0, 5.0])[:, None, None] * np.eye(3)
    plan = tasks(k, k[::-1], np.array([0.5, 0.5]))
    needs = {task.name: set(task.needs) for task in plan}
    schedule, chance = Dispatcher(dict.fromkeys(range(families), plan), workers), random.Random(seed)
    queues, memory, done, delivered = [[] for _ in range(workers)], [(None, set())] * workers, [], []
    while not schedule.finished:
        for rank, queue in enumerate(queues):
            while len(queue) < 2 and (order := schedule.assign(rank)):
                queue.append(order)
        rank = chance.choice([rank for rank, queue in enumerate(queues) if queue])
        family, name, given = queues[rank].pop(0)
        known = (memory[rank][1] if memory[rank][0] == family else set()) | set(given)
        assert needs[name] <= known
        memory[rank] = (family, known | {name})
        done.append((rank, family, name))
        if schedule.record(rank, family, name, True):
            delivered.append(family)
    assert sorted(delivered) == list(range(families))
    assert len(done) == len({entry[1:] for entry in done}) == families * len(plan)
    return done


@given(st.integers(1, 5), st.integers(1, 9), st.integers(0, 10**6))
def test_every_task_runs_once_after_those_it_needs(families, workers, seed):
    play(families, workers, seed)


@given(st.integers(0, 10**6))
def test_workers_share_one_temperature_but_do_not_repeat_set_ups_for_many(seed):
    assert {rank for rank, _, _ in play(1, 2, seed)} == {0, 1}
    assert len({(rank, family) for rank, family, _ in play(10, 2, seed)}) <= 11
