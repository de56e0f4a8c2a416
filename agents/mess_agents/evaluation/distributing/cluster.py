"""Running tasks on a Dask cluster."""

import warnings
from collections.abc import Sequence

from mess_agents.evaluation.distributing.local import WORKERS_DIED, Records
from mess_agents.evaluation.distributing.serialised import SerialisedTask, serialise
from mess_agents.evaluation.playing.task import Task, describe
from mess_agents.extras import explain

_CONNECT_S = 20


def on_cluster(tasks: Sequence[Task], address: str) -> Records:
    """Play `tasks` on the workers of the scheduler at `address`."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError(explain(error), name=error.name) from None

    serialised = serialise(tasks)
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
            client.submit(SerialisedTask.run, copy, pure=False): task
            for task, copy in zip(tasks, serialised, strict=True)
        }
        for future in distributed.as_completed(list(futures), loop=client.loop):
            task = futures.pop(future)
            if future.cancelled() or client.status != "running":
                raise ConnectionError(f"lost the Dask scheduler at {address}")
            try:
                record = future.result()
            except distributed.KilledWorker:
                record = task.failure(WORKERS_DIED)
            except Exception as error:
                record = task.failure(describe(error))
            yield record
