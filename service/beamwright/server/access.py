"""Who is calling, and what they may do."""

import hashlib
import hmac
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum
from typing import Any


class Right(Enum):
    """None of these implies another."""

    READ = "read"
    DESIGN = "design"
    HARDWARE = "hardware"


class UnknownCallerError(PermissionError):
    """The call has no credentials that the service accepts."""


class RightError(PermissionError):
    """The caller lacks a right."""


@dataclass(frozen=True)
class Caller:
    """The name goes into jobs and the audit log."""

    name: str
    rights: frozenset[Right]

    def require(self, right: Right) -> None:
        if right not in self.rights:
            raise RightError(f"{self.name} lacks the right '{right.value}': ask the operator")


@dataclass(frozen=True)
class Account:
    """A caller with a bearer token, or with the common name of a client certificate."""

    caller: Caller
    token_sha256: bytes | None = field(default=None, repr=False)
    certificate: str | None = None


calling: ContextVar[Caller] = ContextVar("calling")


def current_caller() -> Caller:
    """The caller of the RPC that this thread is serving."""
    return calling.get()


def digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()


def identify(
    accounts: Sequence[Account] | None, authorization: str, peer: Mapping[str, Any]
) -> Caller:
    """Finds the caller by the `authorization` header, or else by the peer's certificate."""
    names = [name.decode(errors="replace") for name in peer.get("x509_common_name", ())]
    if accounts is None:
        if "x509_pem_cert" in peer:
            # An authority signs for many. Only those whom the operator lists drive hardware.
            return Caller(names[0] if names else "unnamed", frozenset({Right.READ, Right.DESIGN}))
        return Caller("anonymous", frozenset(Right))
    if authorization:
        return _by_token(accounts, authorization)
    for account in accounts:
        if account.certificate in names:
            return account.caller
    raise UnknownCallerError("send a token, as 'authorization: Bearer TOKEN'")


def _by_token(accounts: Sequence[Account], authorization: str) -> Caller:
    scheme, _, token = authorization.partition(" ")
    given = digest(token.strip())
    # Digests have one length and all are compared, so the time taken says nothing of any token.
    matches = [one for one in accounts if hmac.compare_digest(one.token_sha256 or b"", given)]
    if scheme.lower() != "bearer" or not matches:
        raise UnknownCallerError("the token is not one that this service accepts")
    return matches[0].caller
