"""The catalog and the core from 1,000 to 10,000 Assets: apply each in turn, build all, then one wave."""

import gc
import random
import time
import tracemalloc
from collections import deque

from benchmarks.figure import Figure
from e2e.kubectl import manifest
from trueup.api.catalog import Catalog
from trueup.api.definition import Key
from trueup.api.record import Result, StageRun
from trueup.api.settings import Settings
from trueup.core import actions, events
from trueup.core.scheduler import Scheduler

# The upstreams of Asset i of n.
SHAPES = {
    "one component": lambda i, n: [i - n // 10 - step for step in (0, 1, 7) if i - n // 10 - step >= 0],
    "a component each": lambda i, n: [],
    "one chain": lambda i, n: [i - 1][: bool(i)],
    "two fan-outs": lambda i, n: [i % 2][: i > 1],
}
ORDERS = {
    "sources first": list,
    "sources last": lambda each: each[::-1],
    "shuffled": lambda each: random.Random(1).sample(each, len(each)),
}
_ENTRY = {
    "conditions": [{"name": "c", "type": "Command", "run": ["true"]}],
    "sync": {"run": {"args": ["true"]}},
}


def run():
    for name, shape in SHAPES.items():
        times = {
            order: [min(seconds(shape, size, arrange) for _ in range(3)) for size in (1000, 10000)]
            for order, arrange in ORDERS.items()
        }
        order, (small, large) = max(times.items(), key=lambda each: each[1][1] / each[1][0])
        times_sign = "\N{MULTIPLICATION SIGN}"
        yield Figure(
            f"Growth in time, {name}",
            large / small,
            12,
            times_sign,
            f"{small:.2f} s to {large:.2f} s, {order}",
        )
        small, large = (megabytes(shape, size) for size in (1000, 10000))
        yield Figure(
            f"Growth in memory, {name}", large / small, 12, times_sign, f"{small:.1f} to {large:.0f} MiB"
        )


def seconds(shape, size, arrange):
    gc.collect()
    gc.set_threshold(50_000, 20, 20)  # as the operator does
    began = time.process_time()
    build(shape, size, arrange)
    return time.process_time() - began


def megabytes(shape, size):
    tracemalloc.start()
    build(shape, size, list)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def build(shape, size, arrange):
    settings = Settings()
    catalog, scheduler, built = Catalog(settings, needs_image=False), Scheduler(settings), set()

    def tell(first):
        pending = deque([first])
        while pending:
            for action in scheduler.handle(pending.popleft(), 0):
                if isinstance(action, actions.Evaluate):
                    verdict = "Ready" if action.key in built else "Drifted"
                    pending.append(events.Evaluated(action.key, action.ticket, [Result("c", verdict, 0)]))
                elif isinstance(action, actions.Launch):
                    built.add(action.id.key)
                    pending.append(
                        events.AttemptReport(action.id, "job", (StageRun("run", "Succeeded", 0, 0),), True)
                    )

    for index in arrange(list(range(size))):
        asset = manifest(
            "Asset",
            f"a{index}",
            {"upstreams": [f"a{each}" for each in shape(index, size)], "onDrift": [_ENTRY]},
        )
        asset["metadata"] |= {"namespace": "n", "uid": str(index)}
        for definition in catalog.put(asset):
            tell(events.Defined(definition))
    tell(events.Requested(Key("n", "a0"), (events.Request("sync", "true", "1"),)))
    assert len(built) == size and scheduler.view(Key("n", f"a{size - 1}")).settled
