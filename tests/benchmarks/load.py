"""The service under load, on PostgreSQL over loopback: two API replicas and two workers.

Each worker has one slot and one thread, so that two of them use two cores.
"""

import os
import statistics
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

from beamwright.client import Client
from beamwright.v1.heal_service_pb2 import HealRequest
from beamwright.v1.heal_service_pb2_grpc import HealServiceStub
from beamwright.v1.job_pb2 import JOB_STATE_RUNNING, JOB_STATE_SUCCEEDED
from tests.support.jobs import Calls, example, is_whole
from tests.support.postgres import running_cluster
from tests.support.service import running_service, wait_until

JOBS = 500
CLIENTS = 20
KILL_EVERY_S = 10
RATE_JOBS = 120
CALLS = 200

SMALL = example("heal-three")
LARGE = example("planar", effort=1000, samples=0)


def table(header, *rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def run_jobs(cluster, count, task=SMALL):
    """The streams of this many jobs, which the clients submit and follow, and the seconds taken."""

    def work(index):
        addresses = cluster.addresses[:: 1 if index % 2 else -1]
        with Client(addresses, patience=120) as client:
            job_ids = (client.create_job(task).id for _ in range(index, count, CLIENTS))
            return [list(client.stream(job_id, samples=True)) for job_id in job_ids]

    started = time.monotonic()
    with ThreadPoolExecutor(CLIENTS) as pool:
        streams = [stream for some in pool.map(work, range(CLIENTS)) for stream in some]
    return streams, time.monotonic() - started


@contextmanager
def every(period_s, action):
    stop = threading.Event()

    def repeat():
        due = time.monotonic() + period_s
        while not stop.wait(due - time.monotonic()):
            action()
            due += period_s

    with ThreadPoolExecutor(1) as pool:
        repeating = pool.submit(repeat)
        try:
            yield
        finally:
            stop.set()
            repeating.result()


def chaos(cluster):
    kills, memory = [], []

    def kill():
        kills.append(cluster.workers[len(kills) % 2])
        kills[-1].kill()
        kills[-1].launch()

    def measure():
        memory.append([api.resident_mb() for api in cluster.apis])

    with every(KILL_EVERY_S, kill), every(0.5, measure):
        streams, seconds = run_jobs(cluster, JOBS)
    cluster.start()
    jobs = [stream[-1].finished for stream in streams]
    ends = Counter(entry["job_id"] for entry in cluster.logged("job finished"))
    good = sum(j.state == JOB_STATE_SUCCEEDED and j.outcome.solve.meets_spec for j in jobs)
    lost, twice = JOBS - good, sum(ends[job.id] > 1 for job in jobs)
    # The same task always gives the same events, so a repeated step would show here too.
    usual = statistics.mode(map(len, streams))
    broken = sum(not is_whole(stream) or len(stream) != usual for stream in streams)
    resumed = len(cluster.logged("job resumed"))
    table(
        ["jobs", "seconds", "workers killed", "resumed", "lost", "finished twice", "bad streams"],
        [JOBS, f"{seconds:.0f}", len(kills), resumed, lost, twice, broken],
    )
    marks = [memory[(len(memory) - 1) * quarter // 4] for quarter in range(5)]
    table(
        ["resident MB", "start", "25 %", "50 %", "75 %", "end"],
        *([f"API {n + 1}", *(f"{mark[n]:.0f}" for mark in marks)] for n in range(2)),
    )
    assert lost == twice == broken == 0


def processor_s(pid):
    """The processor time of a process and its children."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:  # A child has just ended.
        return 0
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK") + sum(map(processor_s, children))


def spent(cluster, workers):
    """Processor milliseconds by role, and the database's kilobytes, so far."""
    roles = workers, cluster.apis, [cluster.postgres]
    [[size]] = cluster.postgres.execute("SELECT pg_database_size(current_database())")
    return [
        *(1000 * sum(processor_s(one.process.pid) for one in role) for role in roles),
        size / 1000,
    ]


def throughput(cluster):
    """Also follows the memory of a worker that is not killed."""
    rows, first = [], cluster.workers[0]
    for count in (2, 1):
        for spare in cluster.workers[count:]:
            spare.terminate()
            # Its connections' time passes to their parent as they end.
            time.sleep(0.5)
        before, before_mb = spent(cluster, cluster.workers[:count]), first.resident_mb()
        _, seconds = run_jobs(cluster, RATE_JOBS)
        after = spent(cluster, cluster.workers[:count])
        costs = [f"{(new - old) / RATE_JOBS:.0f}" for new, old in zip(after, before, strict=True)]
        memory = f"{before_mb:.0f} to {first.resident_mb():.0f}"
        rows.append([count, f"{RATE_JOBS / seconds:.1f}", *costs, memory])
    costs = ["worker ms a job", "API ms", "PostgreSQL ms", "stored kB"]
    table(["workers", "jobs a second", *costs, "a worker's MB"], *reversed(rows))
    cluster.start()


def percentiles_ms(call):
    times = []
    for _ in range(CALLS):
        started = time.perf_counter()
        call()
        times.append(1000 * (time.perf_counter() - started))
    return [f"{statistics.median(times):.1f}", f"{statistics.quantiles(times, n=100)[-1]:.1f}"]


def latencies(name, api, slots):
    calls, health = Calls(api.channel), HealthStub(api.channel)
    healer, request = HealServiceStub(api.channel), HealRequest(problem=SMALL.solve.problem.heal)
    healer.Heal(request)

    def row(load):
        heal = percentiles_ms(lambda: healer.Heal(request))
        return [name, load, *heal, *percentiles_ms(lambda: health.Check(HealthCheckRequest()))]

    idle = row("idle")
    busy_ids = [calls.create(LARGE).id for _ in range(slots)]
    wait_until(lambda: all(calls.get(one).progress.solver_seconds for one in busy_ids), 600)
    busy = row("every slot busy")
    assert all(calls.get(one).state == JOB_STATE_RUNNING for one in busy_ids)
    for one in busy_ids:
        calls.cancel(one)
        calls.wait(one)
    return idle, busy


def main():
    with running_cluster("--slots", 1, "--threads", 1) as cluster:
        run_jobs(cluster, 2 * CLIENTS)
        throughput(cluster)
        chaos(cluster)
        apart = latencies("separate workers", cluster.apis[0], slots=2)
    with running_service("--slots", 2) as service:
        together = latencies("one process", service, slots=2)
    columns = ["heal, median ms", "heal, 99 %", "health, median ms", "health, 99 %"]
    table(["roles", "load", *columns], *apart, *together)


if __name__ == "__main__":
    main()
