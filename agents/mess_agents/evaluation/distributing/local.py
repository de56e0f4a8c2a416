"""Running tasks on this machine: in this process, or in several."""

import os
import signal
import threading
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection

from loky import BrokenProcessPool, ProcessPoolExecutor

from mess_agents.evaluation.distributing.serialised import serialise
from mess_agents.evaluation.playing.records import EpisodeId, Record
from mess_agents.evaluation.playing.task import Task, describe

WORKERS_DIED = "each worker that took this episode died; it may have run out of memory"

_ATTEMPTS = 3  # how many workers an episode may take down with it
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

Records = Generator[Record, None, None]


def in_this_process(tasks: Sequence[Task]) -> Records:
    """Play `tasks` in turn. A user's own agent is copied for each episode, as it would be for a worker."""
    copies: dict[EpisodeId, Callable[[], Record]] = {}
    for digest in dict.fromkeys(task.cache_key.digest for task in tasks if task.agent.is_own):
        copies |= _with_copies([task for task in tasks if task.cache_key.digest == digest])
    for task in tasks:
        yield copies.get(task.episode_id, task.run)()


def in_processes(tasks: Sequence[Task], jobs: int) -> Records:
    """Play `tasks` in `jobs` new processes.

    Each worker is a pool of its own, so that one's death interrupts no other's episode.
    """
    serialised = serialise(tasks)
    waiting, deaths = deque(range(len(tasks))), Counter[int]()
    idle: list[ProcessPoolExecutor] = []
    busy: dict[Future[Record], tuple[int, ProcessPoolExecutor]] = {}
    workers_end, our_end = Pipe(duplex=False)
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                pool = idle.pop() if idle else _new_worker(workers_end)
                with suppress(BrokenProcessPool):  # if it died while idle
                    future = pool.submit(serialised[waiting[0]].run)
                    busy[future] = waiting.popleft(), pool
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                number, pool = busy.pop(future)
                if not isinstance(error := future.exception(), BrokenProcessPool):
                    idle.append(pool)
                    yield tasks[number].failure(describe(error)) if error else future.result()
                    continue
                pool.shutdown()
                deaths[number] += 1
                if deaths[number] < _ATTEMPTS:
                    waiting.appendleft(number)
                else:
                    yield tasks[number].failure(WORKERS_DIED)
    finally:
        for _, pool in busy.values():
            pool.shutdown(kill_workers=True)
        for pool in idle:
            pool.shutdown()
        our_end.close()
        workers_end.close()


def _with_copies(tasks: Sequence[Task]) -> dict[EpisodeId, Callable[[], Record]]:
    """How to run each of one agent's tasks on a copy. It is empty if the agent cannot be copied."""
    try:
        copies = serialise(tasks, share_models=True)
    except ValueError as error:
        warnings.warn(f"{error}. As it is, any state that it keeps reaches the next episode", stacklevel=1)
        return {}
    return {task.episode_id: copy.run for task, copy in zip(tasks, copies, strict=True)}


def _new_worker(pipe: Connection) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, initializer=_start_worker, initargs=(pipe,), env=_ONE_THREAD)


def _start_worker(pipe: Connection) -> None:
    """Leave Ctrl-C to the main process, and end as soon as its death closes the other end of `pipe`."""

    def end_with_main_process() -> None:
        with suppress(EOFError, OSError):
            pipe.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_main_process, daemon=True).start()
