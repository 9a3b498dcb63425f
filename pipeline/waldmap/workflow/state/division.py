"""How a job is divided into tasks. The finished ones are kept, however it was divided then."""

from waldmap.workflow.state.paths import Work
from waldmap.workflow.state.records import Task


def finished_shards(work: Work, job: Task) -> list[Task]:
    """All the shards of a job in order, or none if some are missing."""
    counts = sorted({count for _, count in _finished(work, job)})
    divisions = (_shards(job, count) for count in counts)
    return next((tasks for tasks in divisions if all(work.result(t).exists() for t in tasks)), [])


def in_shards(work: Work, job: Task, count: int) -> list[Task]:
    return finished_shards(work, job) or _shards(job, count)


def in_ranges(work: Work, job: Task, planned: list[range]) -> list[Task]:
    """Tasks that hold each planned permutation once. A finished one may also hold later ones."""
    finished, tasks, start = dict(sorted(_finished(work, job))), [], 0
    ends = {*finished, *(numbers.stop for numbers in planned)}
    while planned and start < planned[-1].stop:
        stop = finished.get(start) or min(end for end in ends if end > start)
        tasks.append(_part(job, start, stop))
        start = stop
    return tasks


def _shards(job: Task, count: int) -> list[Task]:
    return [_part(job, number + 1, count) for number in range(count)]


def _part(job: Task, first: int, second: int) -> Task:
    return Task(job.step, job.key, (*job.part, str(first), str(second)))


def _finished(work: Work, job: Task) -> list[tuple[int, int]]:
    """The two numbers in the name of each of a job's results."""
    tasks = (t for t in work.finished(job.step) if (t.key, t.part[:-2]) == (job.key, job.part))
    return [(int(task.part[-2]), int(task.part[-1])) for task in tasks]
