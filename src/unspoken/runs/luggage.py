"""How a worker that is not forked gets what exists only in the main process: objects, and trials in memory."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any

import cloudpickle

from unspoken import held
from unspoken.config import Config
from unspoken.runs import worker


def pack(config: Config) -> bytes | None:
    objects = held.pack(config)
    trials = {} if config.get("dataset") else worker.loaded
    return cloudpickle.dumps((objects, trials)) if objects or trials else None


def unpack(luggage: bytes | None) -> None:
    if luggage:
        objects, trials = cloudpickle.loads(luggage)
        held.unpack(objects)
        worker.loaded.update(trials)


def start_local_worker(gpus: Any, luggage: bytes | None) -> None:
    worker.start_local_worker(gpus)
    unpack(luggage)


@contextmanager
def unpacked_on_cluster(client: Any, luggage: bytes | None) -> Iterator[None]:
    """By a plugin, which also reaches the workers that join later."""
    if luggage is None:
        yield
        return
    from distributed import WorkerPlugin

    class Unpack(WorkerPlugin):
        def setup(self, **_: Any) -> None:
            unpack(luggage)

    name = f"unspoken-{client.id}"
    client.register_plugin(Unpack(), name=name)
    try:
        yield
    finally:
        if client.status == "running":
            client.unregister_worker_plugin(name)


class _ProcessWithoutMain(SpawnProcess):
    def start(self) -> None:
        main = vars(sys.modules["__main__"])
        hidden: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
        main.update(dict.fromkeys(hidden))
        try:
            super().start()
        finally:
            main.update(hidden)


class SpawnWithoutMain(SpawnContext):
    """Python would run the user's script again in each worker, and with it the very call that starts them."""

    Process = _ProcessWithoutMain
