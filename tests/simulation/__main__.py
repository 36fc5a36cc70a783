"""`python -m tests.simulation FIRST LAST` runs a range of seeds; one seed alone prints its story."""

import gc
import logging
import sys
from collections import Counter

from tests.simulation.scenario import simulate

logging.disable()
gc.set_threshold(50_000, 20, 20)
first, last = int(sys.argv[1]), int(sys.argv[-1])
tally, failed = Counter(), 0
for seed in range(first, last + 1):
    judge = simulate(seed)
    tally += judge.tally
    if first == last:
        print(*judge.log, sep="\n")
    if judge.broken:
        failed += 1
        print(f"seed {seed}: {judge.broken[0]}", flush=True)
print(
    f"{last - first + 1} seeds, {failed} with a broken promise;",
    ", ".join(f"{n} {what}" for what, n in tally.items()),
)
sys.exit(failed > 0)
