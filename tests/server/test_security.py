"""Tokens, rights, TLS and what the service refuses to start with."""

import logging
from contextlib import closing

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from beamwright.cli.callers import read_callers
from beamwright.client.files import FileError
from beamwright.jobs.database import parse_url
from beamwright.model.errors import SpecError
from beamwright.server.access import Right, identify
from beamwright.server.listen import Address, Tls
from beamwright.server.logs import JsonFormatter
from beamwright.server.replica import Settings
from beamwright.server.services import SERVICES
from beamwright.v1.job_pb2 import Task
from tests.support import needs
from tests.support.bench import STEERED, emulate
from tests.support.engines import PRELUDE
from tests.support.jobs import TIMEOUT_S, Calls, guess, read_refusal, refusal
from tests.support.keys import TOKENS, make_keys
from tests.support.service import free_port, running_service

pytestmark = needs("openssl")


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return make_keys(tmp_path_factory.mktemp("keys"))


def tls_flags(keys):
    return "--tls-cert", keys / "server.pem", "--tls-key", keys / "server.key"


def secure_channel(service, keys, name=None):
    own = [(keys / f"{name}.{ending}").read_bytes() for ending in ("key", "pem")] if name else []
    credentials = grpc.ssl_channel_credentials((keys / "ca.pem").read_bytes(), *own)
    return grpc.secure_channel(service.address, credentials, [("grpc.enable_http_proxy", 0)])


def bearer(channel, name):
    return Calls(channel, authorization=f"Bearer {TOKENS[name]}")


@pytest.fixture(scope="module")
def secured(keys):
    """TLS and tokens, with the callers named by the environment."""
    environment = {"BEAMWRIGHT_CALLERS": str(keys / "callers.yaml")}
    with running_service(*tls_flags(keys), prelude=PRELUDE, environment=environment) as service:
        service.secure = secure_channel(service, keys)
        with closing(service.secure):
            yield service


def code_of(channel, path, token):
    metadata = [("authorization", token)] if token else []
    try:
        list(channel.unary_stream(path)(b"", metadata=metadata, timeout=TIMEOUT_S))
    except grpc.RpcError as error:
        return read_refusal(error).code
    return "OK"


RPCS = [
    (f"/{service.descriptor.full_name}/{name}", right)
    for service in SERVICES
    for name, right in service.rights.items()
]


@pytest.mark.parametrize(("path", "right"), RPCS)
def test_every_rpc_needs_a_token_with_its_right(secured, path, right):
    allowed, denied = ("reader", "designer") if right is Right.READ else ("designer", "reader")
    token = TOKENS[allowed]
    for wrong in (None, "Bearer ", f"Bearer {token[:-1]}", f"Bearer {token}0", f"Basic {token}"):
        assert code_of(secured.secure, path, wrong) == "UNAUTHENTICATED"
    assert code_of(secured.secure, path, f"Bearer {TOKENS[denied]}") == "PERMISSION_DENIED"
    passed = code_of(secured.secure, path, f"bearer {token}")
    assert passed in ("OK", "INVALID_ARGUMENT", "NOT_FOUND")


def test_jobs_carry_their_creator_and_tokens_stay_out_of_the_log(secured):
    designer, engineer = bearer(secured.secure, "designer"), bearer(secured.secure, "engineer")
    theirs, ours = designer.create(guess(1), "one-id"), engineer.create(guess(1), "one-id")
    assert theirs.id != ours.id
    assert engineer.wait(ours.id).creator == "engineer"
    assert not designer.cancel(ours.id).HasField("outcome")
    mistyped = Calls(secured.secure, authorization=f"Bearer {TOKENS['reader']}x")
    assert "0123456789abcdef" not in refusal(mistyped.list).message + secured.log_path.read_text()


def test_health_needs_no_token_but_nothing_answers_without_tls(secured):
    health = HealthStub(secured.secure).Check(HealthCheckRequest(), timeout=TIMEOUT_S)
    assert health.status == HealthCheckResponse.SERVING
    assert refusal(bearer(secured.channel, "reader").list).code == "UNAVAILABLE"


@pytest.fixture(scope="module")
def mutual(keys):
    """Mutual TLS, a port for probes, and an emulated device."""
    probes = f"127.0.0.1:{free_port()}"
    flags = "--tls-client-ca", keys / "ca.pem", "--callers", keys / "callers.yaml"
    with (
        emulate(keys, "switched") as bench,
        running_service(*tls_flags(keys), *flags, "--health", probes, "--bench", bench.path) as one,
    ):
        one.probes = probes
        yield one


def test_mutual_tls_admits_only_what_the_authority_has_signed(mutual, keys):
    with secure_channel(mutual, keys, "guest") as channel:
        assert refusal(Calls(channel).list).code == "UNAUTHENTICATED"
        assert not bearer(channel, "reader").list().next_page_token
    for name in ("forger", None):
        with secure_channel(mutual, keys, name) as channel:
            assert refusal(bearer(channel, "reader").list).code == "UNAVAILABLE"
    assert all(line.startswith("{") for line in mutual.log_path.read_text().splitlines())


def test_the_port_for_probes_serves_health_and_nothing_else(mutual):
    with grpc.insecure_channel(mutual.probes, [("grpc.enable_http_proxy", 0)]) as channel:
        assert HealthStub(channel).Check(HealthCheckRequest()).status == HealthCheckResponse.SERVING
        assert refusal(Calls(channel).list).code == "UNIMPLEMENTED"


def test_a_job_on_a_device_takes_the_hardware_right_and_is_audited(mutual, keys):
    problem, design = STEERED
    task = Task(loop={"problem": problem, "design": design, "target": "switched", "max_rounds": 1})
    with secure_channel(mutual, keys, "rig") as channel:
        job, engineer = Calls(channel).run(task), bearer(channel, "engineer")
        assert refusal(engineer.create, task).reason == "RIGHT_MISSING"
        for call in (engineer.cancel, engineer.delete):
            assert refusal(call, job.id).reason == "RIGHT_MISSING"
    assert job.creator == "test rig"
    assert mutual.logged("push", caller="test rig", target="switched", job_id=job.id)[0]["state"]


def test_a_certificate_that_no_list_names_does_not_drive_hardware():
    caller = identify(None, "", {"x509_pem_cert": [b"..."], "x509_common_name": [b"guest"]})
    assert (caller.name, caller.rights) == ("guest", {Right.READ, Right.DESIGN})


def test_a_key_that_is_not_the_certificates_is_named(keys):
    with pytest.raises(SpecError, match="--tls-key"):
        Tls(keys / "server.pem", keys / "rig.key").credentials()


def check_exposure(listen, metrics="127.0.0.1:1", **settings):
    """Checks the settings, without listening anywhere."""
    addresses = {
        "listen": Address.parse("--listen", listen),
        "metrics": Address.parse("--metrics", metrics),
    }
    Settings(
        database=None, bench=None, slots=1, threads=1, **addresses, **settings
    ).check_exposure()


@pytest.mark.parametrize("address", ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"])
def test_listening_beyond_loopback_takes_authentication_or_a_flag(address):
    for settings in ({}, {"tls": Tls("cert", "key")}, {"allow_open_monitoring": True}):
        with pytest.raises(SpecError, match="--allow-unauthenticated"):
            check_exposure(address, **settings)
    with pytest.raises(SpecError, match="--allow-open-monitoring"):
        check_exposure("localhost:1", metrics=address, accounts=[])
    check_exposure(address, accounts=[])
    check_exposure(address, tls=Tls("cert", "key", "ca"))
    check_exposure(address, allow_unauthenticated=True)
    check_exposure("[::1]:1", metrics=address, allow_open_monitoring=True)


@pytest.mark.parametrize(
    "entry",
    [
        "ann: {token:SECRET-0123456789abcdef, rights: [read]}",
        "ann: SECRET-0123456789abcdef",
        "SECRET-0123456789abcdef: {rights: [read]}",
        "ann: {token: *SECRET0123456789abcdef, rights: [read]}",
        "ann: {token: SECRET, rights: [read]}",
        "ann: {token_sha256: SECRET-0123456789abcdef, rights: [read]}",
        "ann: {token: SECRET-0123456789abcdef, rights: [write]}",
        "ann: &a {token: SECRET-0123456789abcdef, rights: [read]}\n  bob: *a",
    ],
)
def test_a_mistake_among_the_callers_is_located_but_not_quoted(tmp_path, entry):
    path = tmp_path / "callers.yaml"
    path.write_text(f"callers:\n  {entry}\n")
    with pytest.raises(FileError, match=r"callers.yaml:[23]: ") as caught:
        read_callers(path)
    assert "SECRET" not in str(caught.value)


@pytest.mark.parametrize(
    "url",
    [
        "mysql://ann:SECRET@127.0.0.1/jobs",
        "postgresql//ann:SECRET@127.0.0.1/jobs",
        "postgresql://ann:SECRET/jobs",
        "postgresql://ann:two@SECRET@127.0.0.1/jobs",
        "sqlite://",
    ],
)
def test_a_bad_database_url_is_not_repeated(url):
    with pytest.raises(SpecError, match="--database") as caught:
        parse_url(url)
    assert "SECRET" not in str(caught.value)


def test_the_password_is_masked_in_what_libraries_log():
    record = logging.makeLogRecord({"name": "dbos", "msg": 'cannot reach ann:SE"CRET@host'})
    assert "ann:***@host" in JsonFormatter(['SE"CRET']).format(record)
