"""`python -m benchmarks [PART...]`. Figures gather in .build/bench.json and .build/bench.svg."""

import json
import sys

from benchmarks import chain, crowd, embedded, growth, takeover, wave
from benchmarks.api import Api
from benchmarks.figure import Figure
from benchmarks.plot import plot
from e2e.kubectl import ROOT
from e2e.pipeline import Pipeline
from e2e.release import Release
from e2e.servers import Postgres


def reaction():
    api, release, warehouse = Api(), Release(), Postgres("warehouse").start()
    release.install()
    pipeline = Pipeline("chain", warehouse, release)
    yield from chain.writes_for_a_sync(api, pipeline)
    yield from chain.Chain(api, pipeline).against_a_bare_script()
    pipeline.delete()


def many():
    api, release, warehouse = Api(), Release(), Postgres("warehouse").start()
    release.install({"settings": {"firstSeen": "Evaluate"}})
    assets = crowd.Crowd(api, Pipeline("crowd", warehouse, release))
    yield from assets.restart()
    yield from assets.polling()
    yield from chain.Chain(api, Pipeline("hops", warehouse, release)).hops()


# `many` is last, as it leaves its Assets behind.
PARTS = {
    "embedded": embedded.run,
    "growth": growth.run,
    "reaction": reaction,
    "takeover": lambda: takeover.run(Release(), Postgres("warehouse").start()),
    "wave": lambda: wave.run(Api(), Release()),
    "many": many,
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"there is no benchmark {', '.join(sorted(unknown))}; pick from {', '.join(PARTS)}")
saved = ROOT / ".build/bench.json"
saved.parent.mkdir(exist_ok=True)
print("| Figure | Measured | Target | | From |\n|---|---|---|---|---|")
for part in sys.argv[1:] or PARTS:
    for figure in PARTS[part]():
        print(figure, flush=True)
        figures = (json.loads(saved.read_text()) if saved.exists() else {}) | {figure.name: figure}
        saved.write_text(json.dumps(figures, indent=1))
        saved.with_suffix(".svg").write_text(plot([Figure(*each) for each in figures.values()]))
