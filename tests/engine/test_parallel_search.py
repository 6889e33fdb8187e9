"""The queue of a split search, and the worker pool that helps with it."""

import pytest

from mwsdsp.engine.parallel_search import ParallelTreeSearch
from mwsdsp.engine.worker_pool import WorkerPool


class Counting(ParallelTreeSearch):
    """Visits the numbers below ``count``. A branch is a list of them."""

    def __init__(self, count):
        super().__init__(list(range(count)), 0)
        self.visited = []

    def advance(self, branch):
        self.visited.append(number := branch.pop())
        self.raise_cutoff(number)
        if len(branch) > 1:
            self.add(branch[::2])
            del branch[::2]
        assert not self.is_done()
        return bool(branch)


class OtherCounting(Counting):
    pass


@pytest.mark.parametrize("threads", [1, 4])
def test_every_branch_is_searched_once(threads):
    worker_pool, search = WorkerPool(), Counting(3000)
    with worker_pool.running_workers(threads, lambda: False), worker_pool.posted(search):
        while not search.is_done():
            search.work_or_wait()
    assert sorted(search.visited) == list(range(3000)) and search.cutoff == 2999


def test_a_search_that_loses_a_branch_is_never_done():
    search = Counting(0)
    with pytest.raises(IndexError):
        search.work()
    assert not search.has_work() and not search.is_done()


def test_a_worker_serves_the_latest_job_of_each_class():
    worker_pool, jobs = WorkerPool(), [Counting(5), OtherCounting(5), Counting(5)]
    worker = worker_pool.slices()
    with worker_pool.posted(jobs[0]), worker_pool.posted(jobs[1]), worker_pool.posted(jobs[2]):
        for _ in range(12):
            next(worker)
    assert [len(job.visited) for job in jobs] == [0, 5, 5]


def test_the_end_of_a_job_takes_down_no_other():
    worker_pool = WorkerPool()
    earlier = worker_pool.posted(Counting(5))
    earlier.__enter__()
    with worker_pool.posted(Counting(5)):
        earlier.__exit__(None, None, None)
        assert worker_pool.is_wanted()
    assert not worker_pool.is_wanted()
