"""One process of many Dask workers, in which the tasks that compute only sleep.

It takes the place of plhpc's worker program, and is started with the same arguments. Tasks name
their functions, so replacing those here leaves the graph as it is.
"""

import asyncio
import json
import logging
import os
import random
import sys
import threading
import time
from pathlib import Path

import dask.config
from distributed import Security, Worker

from plhpc.execution.clusters import worker
from plhpc.fitting import graph, reducer, singles, staging, tasks
from plhpc.store import results

SETTINGS = "PLHPC_REHEARSAL"
SINGLE_BYTES = 500


def replace_arithmetic(seconds: dict[str, float], spread: float, log: int) -> None:
    def sleep(name: str, count: int = 1) -> None:
        began, length = time.time(), count * seconds[name] * random.gauss(1, spread)
        time.sleep(length)
        os.write(log, f"{name} {began} {length} {time.time()}\n".encode())

    def subfit(store, partition, bundle, *_):
        sleep("subfit", len(tasks.unfinished(store, partition, bundle)))

    def single(store, partition, outcomes, witnesses):
        store.finished_subfits(partition, witnesses[:1])
        sleep("single", len(outcomes))
        return {partition: [bytes(SINGLE_BYTES * len(outcomes))]}

    tasks.subfit, singles.single = subfit, single
    staging.stage = lambda *_: sleep("stage")
    reducer.reduce_band = lambda *_: sleep("reduce-band")
    reducer.collect = lambda *_: sleep("collect")
    reducer.matrices = lambda *_: sleep("matrices")
    reducer.weigh = reducer.combine = results.write_averaging = graph._result = lambda *_: None


async def serve(access: Path, name: str, scratch: str, workers: int, threads: int) -> None:
    contact, parent = json.loads((access / worker.CONTACT).read_text()), os.getppid()
    certificate, key = str(access / worker.CERTIFICATE), str(access / worker.KEY)
    security = Security(
        require_encryption=True,
        tls_ca_file=certificate,
        tls_worker_cert=certificate,
        tls_worker_key=key,
    )
    for number in range(workers):
        await Worker(
            f"tls://127.0.0.1:{contact['port']}",
            name=f"{name}-{number}",
            nthreads=threads,
            host="127.0.0.1",
            protocol="tls",
            security=security,
            dashboard_address="127.0.0.1:0",
            memory_limit=0,
            local_directory=scratch,
        )
    while os.getppid() == parent:
        await asyncio.sleep(1)


if __name__ == "__main__":
    settings = json.loads(os.environ[SETTINGS])
    name, scratch = (sys.argv[sys.argv.index(flag) + 1] for flag in ("--name", "--local-directory"))
    log = os.open(settings["log"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    replace_arithmetic(settings["seconds"], settings["spread"], log)
    logging.getLogger("distributed").setLevel(logging.WARNING)
    threading.stack_size(2**20)  # hundreds of threads would otherwise reserve gigabytes
    dask.config.set(worker._DASK_SETTINGS)
    asyncio.run(serve(Path(sys.argv[1]), name, scratch, settings["workers"], settings["threads"]))
