"""The operator with 10,000 Assets, in chains of ten."""

import json
import os
import queue
import re
import statistics
import time
from pathlib import Path

from benchmarks.figure import Figure, percentile, ratio
from e2e.kubectl import IMAGE, Namespace, manifest
from e2e.pipeline import POD, connection, stage
from tests.servers import eventually

SIZE = int(os.environ.get("TRUEUP_BENCH_ASSETS", "10000"))
MINUTES = int(os.environ.get("TRUEUP_BENCH_MINUTES", "15"))
_STARTED = """import time
ticks = int(open('/proc/1/stat').read().split()[21])
print(time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) + ticks / 100)"""
# How much later than a minute after the one before each check had its answer.
_LATENESS = """import json, sqlite3, sys
print(json.dumps([late for (late,) in sqlite3.connect('/var/lib/trueup/history.db').execute('''
  with polls as (
    select asset, (julianday(checked_at) - 2440587.5) * 86400 as at from evaluate_logs
    where namespace = 'crowd'
  ), gaps as (select at, at - lag(at) over (partition by asset order by at) as gap from polls)
  select gap - 60 from gaps where at between ? and ?''', [*map(float, sys.argv[1:])])]))"""


def conditions(name, interval, query):
    return manifest(
        "ConditionSet",
        name,
        {"conditions": [{"name": "c", "type": "SQL", "query": query, "interval": interval}]},
    )


def member(index, prefix="table", check="check", source="warehouse"):
    entry = {"conditionsRef": check, "sync": {"run": stage("run")}}
    upstreams = [f"{prefix}-{index - 1:05}"] if index % 10 and prefix == "table" else []
    return manifest(
        "Asset",
        f"{prefix}-{index:05}",
        {"upstreams": upstreams, "connection": source, "pod": POD, "onDrift": [entry]},
    )


class Crowd:
    def __init__(self, api, pipeline):
        self._api, self._pipeline, self._release = api, pipeline, pipeline.release
        self._query = "select count(*) >= 0 from data where asset = '{{ asset.name }}'"
        self._kopf_peak = None
        pipeline.apply(conditions("check", "7d", self._query))
        api.create_assets(pipeline.name, map(member, range(SIZE)))
        self._await_rest()

    def restart(self, rounds=3):
        ours, theirs, evaluations, writes = [], [], 0, 0
        for _ in range(rounds):
            created = queue.Queue()
            with self._release.stopped():
                seconds, self._kopf_peak = self._idle_kopf()
                theirs.append(seconds)
                self._pipeline.request("table-00009", "sync")
                jobs = f"/apis/batch/v1/namespaces/{self._pipeline.name}/jobs"
                changed = []
                stops = (
                    self._api.watch(jobs, lambda at, kind, _, into=created: kind == "ADDED" and into.put(at)),
                    self._api.watch(
                        jobs.replace("batch/v1", "trueup.dev/v1alpha1").replace("jobs", "assets"),
                        lambda _, __, obj, into=changed: into.append(obj["metadata"]["name"]),
                    ),
                )
            ours.append(created.get(timeout=60) - float(self._in_operator(_STARTED)))
            self._await_rest()
            for stop in stops:
                stop()
            evaluations += self._metric('trueup_evaluations_total{namespace="crowd"') - 1
            writes += sum(name != "table-00009" for name in changed)
        yield ratio(
            "Restart until a requested sync has its Job, against idle kopf",
            *map(statistics.median, (ours, theirs)),
            1.0,
        )
        yield Figure(
            "Evaluations and status writes for the other Assets",
            evaluations + writes,
            0,
            "",
            f"{rounds} restarts",
        )

    def polling(self):
        self._pipeline.apply(conditions("check", "60s", self._query))
        self._await_rest()
        time.sleep(60)  # every Asset takes up its own second of the minute
        writes, cpu, began = self._api.writes(), self._metric("process_cpu_seconds_total"), time.time()
        megabytes = []
        for _ in range(MINUTES):
            time.sleep(60)
            megabytes.append(self._metric("process_resident_memory_bytes") / 2**20)
        seconds, cpu = time.time() - began, self._metric("process_cpu_seconds_total") - cpu
        yield Figure(
            "API writes while polling", (self._api.writes() - writes).total(), 0, "", f"{MINUTES} minutes"
        )
        late = self._lateness(began, began + seconds)
        assert len(late) > 0.95 * SIZE * MINUTES
        yield Figure("Timer lateness, p99", percentile(late, 99), 1, " s", f"{len(late)} polls")
        yield Figure("CPU while polling", cpu / seconds, 0.5, " core")
        yield ratio("Memory, against idle kopf's peak", max(megabytes), self._kopf_peak, 1.75, "MiB")
        yield ratio("Memory in the last minute, against the first", megabytes[-1], megabytes[0], 1.05, "MiB")
        yield self._hanging(percentile(late, 99))

    def _hanging(self, calm):
        stuck = Namespace("stuck").create()
        stuck.apply(
            *connection("stuck", self._pipeline.url),
            conditions("hang", "60s", "select pg_sleep(3600) is null"),
        )
        self._api.create_assets("stuck", (member(index, "stuck", "hang", "stuck") for index in range(500)))
        began = time.time()
        time.sleep(90)
        hanging = self._pipeline.sql("select count(*) from pg_stat_activity where wait_event = 'PgSleep'")
        assert hanging == "8"
        late = percentile(self._lateness(began, time.time()), 99)
        stuck.delete()
        return Figure(
            "Added p99 lateness while a warehouse hangs",
            max(late - calm, 0),
            0.1,
            " s",
            f"{late:.3f} s against {calm:.3f} s",
        )

    def _lateness(self, since, until):
        return json.loads(self._in_operator(_LATENESS, str(since), str(until)))

    def _in_operator(self, script, *arguments):
        return self._release.kubectl("exec", "deploy/trueup", "--", "python3", "-c", script, *arguments)

    def _metric(self, prefix):
        pod = self._release.get("lease", "trueup")["spec"]["holderIdentity"]
        return sum(
            map(
                float,
                re.findall(
                    rf"^{re.escape(prefix)}\S* (\S+)$", self._release.fetch("/metrics", pod), re.MULTILINE
                ),
            )
        )

    def _await_rest(self):
        """Until all are Ready, and nothing has been written for ten seconds."""
        writes = None

        def at_rest():
            nonlocal writes
            before, writes = writes, self._api.writes()
            return before == writes and self._metric('trueup_assets{namespace="crowd",state="Ready"') == SIZE

        eventually(at_rest, 1200, 10)

    def _idle_kopf(self):
        count = len(
            self._release.kubectl("get", "assets", "-A", "--no-headers", "--chunk-size=0").splitlines()
        )
        script = Path(__file__).with_name("idle_kopf.py").read_text()
        container = {"name": "kopf", "image": IMAGE, "command": ["python3", "-c", script, str(count)]}
        spec = {"containers": [container], "restartPolicy": "Never"}
        home = Namespace("idle-kopf").create()
        home.kubectl(
            "create",
            "clusterrolebinding",
            "idle-kopf",
            "--clusterrole=cluster-admin",
            "--serviceaccount=idle-kopf:default",
        )
        eventually(lambda: home.get("serviceaccount", "default"))
        home.apply({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "kopf"}, "spec": spec})
        home.kubectl("wait", "pod/kopf", "--for=jsonpath={.status.phase}=Succeeded", "--timeout=180s")
        figures = home.kubectl("logs", "kopf").splitlines()[-1].split()
        home.kubectl("delete", "pod/kopf", "clusterrolebinding/idle-kopf")
        return map(float, figures)
