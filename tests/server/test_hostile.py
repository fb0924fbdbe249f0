"""Good requests with a few fields spoilt at random: never INTERNAL, and never a hang.

The fields come from the descriptors, so new ones are covered too. For a deeper search, set
HOSTILE_ROUNDS to a multiple of the usual number of requests.
"""

import math
import os
import random
from typing import NamedTuple

import grpc
import pytest
from google.protobuf.descriptor import FieldDescriptor as Field

from beamwright.client import read_design, read_spec
from beamwright.server.services import SERVICES
from beamwright.v1 import design_service_pb2 as api
from beamwright.v1.export_service_pb2 import ExportRequest
from beamwright.v1.heal_service_pb2 import FindDirectionsRequest, HealRequest
from beamwright.v1.target_service_pb2 import VerifyRequest
from tests.support import EXAMPLES, PUBLISHED
from tests.support.jobs import TIMEOUT_S, Calls, read_refusal, refusal

ROUNDS = int(os.environ.get("HOSTILE_ROUNDS", "1"))

INTEGERS = [0, 1, 2, 3, 64, 1000, 10**6, 2**31 - 1]
HOSTILE = {
    Field.CPPTYPE_DOUBLE: [
        *(math.nan, math.inf, -math.inf, 1e308, -1e308, 1e30, 1e6, 5e-324, 1e-300, 1e-9),
        *(0, -1, 1, 90, -90, 360, -400),
    ],
    Field.CPPTYPE_INT32: [*INTEGERS, -1, -(2**31)],
    Field.CPPTYPE_INT64: [*INTEGERS, -1, 2**63 - 1, -(2**63)],
    Field.CPPTYPE_UINT32: [*INTEGERS, 2**32 - 1],
    Field.CPPTYPE_UINT64: [*INTEGERS, 2**64 - 1],
    Field.CPPTYPE_BOOL: [True, False],
    Field.CPPTYPE_ENUM: [0, 1, 2, 3, 4, 99, -1],
    Field.CPPTYPE_STRING: ["", " ", "\0", "a" * 100_000, "\N{BOMB}" * 5000, "'; --", "%s{0}", "٣"],
}
SERVED, REFUSED = "served", "refused"
BRIEF = {"time_limit_seconds": 0.01}


def spoil(message, rng):
    """Changes one place in a message, and says which."""
    # Fields that are set get more of the attention, for they lead deeper.
    field = rng.choice([*message.DESCRIPTOR.fields, *[one for one, _ in message.ListFields()] * 4])
    name, value = field.name, getattr(message, field.name)
    if rng.random() < 0.04:
        message.ClearField(name)
        return f"{name} cleared"
    if field.is_repeated:
        return name + spoil_list(value, field, rng)
    if field.message_type:
        value.SetInParent()
        return f"{name}.{spoil(value, rng)}" if field.message_type.fields else name
    hostile = rng.choice(HOSTILE[field.cpp_type])
    setattr(message, name, hostile)
    return f"{name} = {hostile!r:.30}"


def spoil_list(items, field, rng):
    if items and rng.random() < 0.1:
        copies = rng.choice([1, 5000 // len(items)])
        items.extend(list(items) * copies)
        return f" with {copies} more copies"
    if not items:
        items.add() if field.message_type else items.append(HOSTILE[field.cpp_type][0])
    index = rng.randrange(len(items))
    if field.message_type:
        return f"[{index}].{spoil(items[index], rng)}"
    items[index] = rng.choice(HOSTILE[field.cpp_type])
    return f"[{index}] = {items[index]!r:.30}"


def problem(name):
    return read_spec(EXAMPLES / f"{name}.yaml")


def designs(*names):
    for name in names:
        published = min(PUBLISHED.glob(f"{name}.*.json"))
        yield {"problem": problem(name), "design": read_design(published)}


def evaluations():
    names = sorted({path.name.partition(".")[0] for path in PUBLISHED.glob("*.json")})
    return [api.EvaluateRequest(**pair) for pair in designs(*names)]


def solves():
    names = "sector dual-5bit wideband heal-nulls heal-quantized fir-sparse-30 fir-spot-40"
    tasks = [{"problem": problem(name), "options": BRIEF} for name in names.split()]
    return [api.CreateJobRequest(task={"solve": task}) for task in tasks]


def other_jobs():
    healing = problem("heal-two")
    limits = {"problem": healing.heal, "max_failures": 1, "random_orders": 1, **BRIEF}
    loop = {"problem": healing, "target": "sim", "max_rounds": 1}
    return [api.CreateJobRequest(task=task) for task in ({"limits": limits}, {"loop": loop})]


def heals():
    names = ["heal-two", "heal-nulls", "heal-steered", "heal-quantized", "heal-taylor"]
    return [HealRequest(problem=problem(name).heal, **BRIEF) for name in names]


def directions():
    samples = [{"element": n, "real": math.cos(n), "imag": math.sin(n)} for n in range(32)]
    return [FindDirectionsRequest(problem=problem("heal-two").heal, samples=samples, sources=1)]


def exports():
    pairs = list(designs("fir-spot-40", "sector"))
    formats = ("csv", "c", "verilog", "coe")
    return [ExportRequest(design=one["design"], format=name) for one in pairs for name in formats]


def verifications():
    pairs = designs("sector", "dual-5bit", "heal-two", "fir-spot-40")
    return [VerifyRequest(target="sim", **pair) for pair in pairs]


def listings():
    return [api.ListJobsRequest()]


class Case(NamedTuple):
    method: str
    good_requests: object
    count: int


CASES = [
    Case("Evaluate", evaluations, 200),
    Case("CreateJob", solves, 120),
    Case("CreateJob", other_jobs, 30),
    Case("Heal", heals, 100),
    Case("FindDirections", directions, 50),
    Case("Export", exports, 100),
    Case("Verify", verifications, 60),
    Case("ListJobs", listings, 40),
]


def caller_of(channel, method):
    [service] = [one.descriptor for one in SERVICES if method in one.rights]
    return channel.unary_unary(f"/{service.full_name}/{method}")


def outcome_of(service, method, request):
    """SERVED or REFUSED, or else what went wrong."""
    calls = Calls(service.channel)
    try:
        answer = caller_of(service.channel, method)(request.SerializeToString(), timeout=TIMEOUT_S)
        if method != "CreateJob":
            return SERVED
        job_id = api.CreateJobResponse.FromString(answer).job.id
        # The time limit may be what was spoilt.
        next(calls.open(job_id, samples=False))
        calls.cancel(job_id)
        error = calls.wait(job_id).error
        return error.message if error.reason in ("INTERNAL", "WORKER_CRASHED") else SERVED
    except grpc.RpcError as error:
        refused = read_refusal(error)
    named = refused.code == "INVALID_ARGUMENT" and refused.field
    return REFUSED if named or refused.code in ("RESOURCE_EXHAUSTED", "ALREADY_EXISTS") else refused


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.good_requests.__name__)
def test_a_spoilt_request_is_served_or_refused_by_name(service, case):
    good, outcomes = case.good_requests(), {}
    for seed in range(case.count * ROUNDS):
        rng = random.Random(seed)
        request = type(good[0])()
        request.CopyFrom(good[seed % len(good)])
        changes = [spoil(request, rng) for _ in range(rng.choice([1, 1, 2, 3]))]
        outcomes[f"seed {seed}, {changes}"] = outcome_of(service, case.method, request)
    faults = [f"{what}: {how}" for what, how in outcomes.items() if how not in (SERVED, REFUSED)]
    assert not faults, "\n".join(faults)
    # If all were refused, the requests would have been bad to begin with.
    assert set(outcomes.values()) == {SERVED, REFUSED}


def test_bytes_that_are_no_message_are_refused(service):
    refused = refusal(caller_of(service.channel, "Evaluate"), b"\xff\xff\xff")
    assert refused[:3] == ("INVALID_ARGUMENT", "INVALID_SPEC", "request")
