"""Running tasks here, in spawned processes or on a Dask cluster. Each yields results as they arrive."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from types import ModuleType

from mess_agents.evaluation import provenance
from mess_agents.evaluation.parcels import Parcel, pack
from mess_agents.evaluation.records import Record
from mess_agents.evaluation.task import Task, describe
from mess_agents.extras import explain

_ATTEMPTS = 3  # how many workers an episode may take down with it
_CONNECT_S = 20
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_DIED = "each worker that took this episode died; it may have run out of memory"

Arrivals = Generator[Record, None, None]


def in_this_process(tasks: Sequence[Task]) -> Arrivals:
    provenance.forget()
    for task in tasks:
        yield task.run()


def in_processes(tasks: Sequence[Task], jobs: int) -> Arrivals:
    """Each worker is a pool of its own, so that one's death interrupts no other's episode."""
    parcels = pack(tasks)
    waiting, deaths = deque(range(len(tasks))), Counter[int]()
    idle: list[ProcessPoolExecutor] = []
    busy: dict[Future[Record], tuple[int, ProcessPoolExecutor]] = {}
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _start_worker, (lifeline,))
                with _bare_spawning(), suppress(BrokenProcessPool):  # if it died while idle
                    future = pool.submit(parcels[waiting[0]].run)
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
                    yield tasks[number].failure(_DIED)
    finally:
        for pool in idle:
            pool.shutdown()
        held_end.close()
        for _, pool in busy.values():
            pool.shutdown()
        lifeline.close()


def on_cluster(tasks: Sequence[Task], address: str) -> Arrivals:
    try:
        import distributed
    except ImportError as error:
        raise ImportError(explain(error), name=error.name) from None

    parcels = pack(tasks)
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address}; start it with `dask scheduler`"
        ) from error
    with client:
        if not client.nthreads():
            warnings.warn(
                f"the scheduler has no workers yet; waiting for `dask worker {address}`", stacklevel=1
            )
        futures = {
            client.submit(Parcel.check_and_run, parcel, pure=False): task
            for task, parcel in zip(tasks, parcels, strict=True)
        }
        for future in distributed.as_completed(list(futures), loop=client.loop):
            task = futures.pop(future)
            if future.cancelled() or client.status != "running":
                raise ConnectionError(f"lost the Dask scheduler at {address}")
            try:
                record = future.result()
            except distributed.KilledWorker:
                record = task.failure(_DIED)
            except Exception as error:
                record = task.failure(describe(error))
            yield record


@contextmanager
def _bare_spawning() -> Iterator[None]:
    """A process spawned in this block has one BLAS thread, and does not run the user's script again."""
    before, main = {name: os.environ.get(name) for name in _THREAD_LIMITS}, sys.modules["__main__"]
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _start_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C to the main process, and end as soon as it lets go of the lifeline or dies."""

    def end_with_lifeline() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_lifeline, daemon=True).start()
