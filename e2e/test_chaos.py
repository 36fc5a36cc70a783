"""Waves through a diamond, each struck at random moments by a fault of the operator, a store and a sync."""

import os
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from e2e.faults import UPSTREAMS, Faults, diamond
from e2e.verdict import judge
from tests.servers import eventually

# Four waves see every kind of fault.
WAVES = int(os.environ.get("TRUEUP_WAVES", "4"))
SEED = int(os.environ.get("TRUEUP_SEED", "1"))
CLEAN = {"lost": [], "doubled": [], "overlapping": []}


@pytest.fixture(scope="module")
def values(installation, history, bucket):
    return installation.replicated(history, bucket)


def deck(family, chance):
    names = sorted(name for name in vars(Faults) if name.startswith(family))
    while True:
        yield from chance.sample(names, len(names))


def test_nothing_is_lost_doubled_or_overlapping(pipeline, history, bucket, other_redis):
    chance, tally = random.Random(SEED), Counter()
    faults = Faults(pipeline, history, bucket, other_redis, outage=lambda: time.sleep(chance.uniform(2, 10)))
    decks = [deck(family, chance) for family in ("operator_", "store_", "sync_")]
    pipeline.apply(*map(diamond, UPSTREAMS))
    pipeline.settle()
    rows = pipeline.ledger()
    assert judge(rows) == CLEAN
    # The judge can fail.
    assert judge(rows[1:])["lost"] and judge(rows * 2)["doubled"]

    def strike(name, delay):
        time.sleep(delay)  # the random moment
        getattr(faults, name)()

    for wave in range(WAVES):
        names, seen = [next(each) for each in decks], len(pipeline.ledger())
        pipeline.trouble("hold", "b")
        pipeline.drift("a")
        with ThreadPoolExecutor() as threads:
            list(threads.map(strike, names, [chance.uniform(0, 12), chance.uniform(0, 12), 0]))
        pipeline.settle(240)
        faults.replace_restarted_pods()
        verdict = judge(pipeline.ledger()[seen:], faults.orphaned)
        print(f"wave {wave + 1}: {', '.join(names)}: {verdict}", flush=True)
        assert verdict == CLEAN
        tally.update(names)

    ran = [row for row in pipeline.ledger(ok=True) if row["execution"] not in faults.orphaned]
    query = f"""select execution_id, stage from sync_logs
        where namespace = '{pipeline.name}' and outcome = 'Succeeded' and stage <> 'sync'"""

    def history_matches():
        recorded = [row for row in history.sql(query, "own").split() if row[:36] not in faults.orphaned]
        assert sorted(recorded) == sorted(f"{row['execution']}|{row['stage']}" for row in ran)
        return True

    eventually(history_matches, 60, 1)
    print(f"{tally.total()} faults, {len(ran)} stages: 0 lost, 0 doubled, 0 overlapping; {dict(tally)}")
