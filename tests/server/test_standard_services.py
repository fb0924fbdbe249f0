"""Health, reflection, metrics and the log."""

import json

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.reflection_pb2 import ServerReflectionRequest
from grpc_reflection.v1alpha.reflection_pb2_grpc import ServerReflectionStub

from beamwright.jobs.kinds import RUNNERS
from beamwright.jobs.work import Runner
from beamwright.server.services import SERVICES
from beamwright.v1.job_pb2 import Outcome, Task
from beamwright.v1.problem_pb2 import Problem
from beamwright.wire.kinds import KINDS
from beamwright.wire.lazy import load
from tests.support import ROOT
from tests.support.jobs import TIMEOUT_S, Calls, guess, refusal
from tests.support.service import wait_until


@pytest.mark.parametrize("name", ["", "beamwright.v1.DesignService", "database", "warm"])
def test_health(paced, name):
    watch = HealthStub(paced.channel).Watch(HealthCheckRequest(service=name), timeout=TIMEOUT_S)
    assert any(answer.status == HealthCheckResponse.SERVING for answer in watch)
    watch.cancel()


def test_reflection_describes_every_service_of_the_api(paced):
    requests = [
        ServerReflectionRequest(list_services=""),
        ServerReflectionRequest(file_containing_symbol="beamwright.v1.DesignService"),
    ]
    listed, described = ServerReflectionStub(paced.channel).ServerReflectionInfo(iter(requests))
    names = [one.name for one in listed.list_services_response.service]
    protos = list((ROOT / "proto").rglob("*_service.proto"))
    assert sum(name.startswith("beamwright.v1.") for name in names) == len(protos)
    assert "grpc.health.v1.Health" in names
    files = map(
        FileDescriptorProto.FromString, described.file_descriptor_response.file_descriptor_proto
    )
    assert "DesignService" in [service.name for file in files for service in file.service]


def test_the_tables_cover_the_api_and_name_what_exists():
    for service in SERVICES:
        assert set(service.rights) == set(service.descriptor.methods_by_name)
        assert callable(load(service.servicer))
    assert set(RUNNERS) == set(Task.DESCRIPTOR.fields_by_name)
    assert set(RUNNERS) == set(Outcome.DESCRIPTOR.fields_by_name)
    assert all(issubclass(load(runner), Runner) for runner in RUNNERS.values())
    assert {kind.name for kind in KINDS} == set(Problem.DESCRIPTOR.fields_by_name)
    assert all(callable(kind.engine(name)) for kind in KINDS for name in kind.engines)


def test_metrics_count_what_happened(calls, paced):
    def counts():
        return [
            paced.metric("beamwright_rpcs_total", method="GetJob", code="NOT_FOUND"),
            paced.metric("beamwright_rpc_duration_seconds_count", method="CreateJob"),
            paced.metric("beamwright_jobs", state="succeeded"),
            paced.metric("beamwright_jobs_finished_total", state="succeeded"),
            paced.metric("beamwright_queue_wait_seconds_count"),
            paced.metric("beamwright_likelihood_evaluations_total") / 300,
        ]

    before = counts()
    refusal(calls.get, "no-such-job")
    calls.run(guess(3))
    wait_until(lambda: counts() == pytest.approx([count + 1 for count in before]))


def test_the_log_ties_a_job_to_its_request(paced):
    calls = Calls(paced.channel, **{"x-request-id": 'say "hello"'})
    job = calls.wait(calls.create(guess(1), "request-7").id)
    for message in ("job created", "job started", "job finished"):
        wait_until(lambda: paced.logged(message, job_id=job.id, request_id="request-7"))  # noqa: B023
    assert paced.logged("call", method="CreateJob", code="OK", request_id='say "hello"')
    for line in paced.log_path.read_text().split("\n")[:-1]:
        assert {"time", "level", "message"} <= set(json.loads(line))
