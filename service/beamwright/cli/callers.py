"""Reads the operator's list of callers. No error quotes the file, which holds secrets."""

import re
from pathlib import Path

from beamwright.client.files import FileError, Node, read_document
from beamwright.server.access import Account, Caller, Right, digest

MIN_TOKEN_CHARACTERS = 16

_CREDENTIALS = ("token", "token_sha256", "certificate")
_RIGHTS = [right.value for right in Right]
_SHAPE = (
    f"cannot read this (not shown): under 'callers:', each name needs one of "
    f"{', '.join(_CREDENTIALS)}, and 'rights:' with a list out of {', '.join(_RIGHTS)}"
)
# The parts of the reader's own messages that can be passed on.
_SAFE_CAUSES = ("the file is empty", "the line is indented with a tab", "found no value")


class _CallerError(FileError):
    """Worded here, so it is safe to show."""

    def __init__(self, node: Node, message: str) -> None:
        super().__init__(node.source, node.line, message)


def read_callers(path: Path) -> list[Account]:
    try:
        callers = read_document(path).fields(required=["callers"])["callers"]
        accounts: list[Account] = []
        for name, node in callers.entries().items():
            account = _account(name, node)
            if any(_credential(account) == _credential(other) for other in accounts):
                raise _CallerError(node, "a caller above has the same token or certificate")
            accounts.append(account)
    except _CallerError:
        raise
    except FileError as error:
        cause = next((one for one in _SAFE_CAUSES if one in error.message), _SHAPE)
        raise FileError(path, error.line, cause) from None
    return accounts


def _credential(account: Account) -> bytes | str | None:
    return account.token_sha256 or account.certificate


def _account(name: str, node: Node) -> Account:
    fields = node.fields(*_CREDENTIALS, required=["rights"])
    rights = frozenset(Right(item.choice(_RIGHTS)) for item in fields.pop("rights").items())
    if len(fields) != 1:
        raise _CallerError(node, f"give exactly one of {', '.join(_CREDENTIALS)}")
    [(kind, value)] = fields.items()
    caller, text = Caller(name, rights), value.text().strip()
    if kind == "certificate":
        return Account(caller, certificate=text)
    if kind == "token_sha256":
        if not re.fullmatch(r"[0-9a-fA-F]{64}", text):
            raise _CallerError(value, "token_sha256 must be 64 hexadecimal digits")
        return Account(caller, bytes.fromhex(text))
    if len(text) < MIN_TOKEN_CHARACTERS or not re.fullmatch(r"[!-~]+", text):
        advice = f"at least {MIN_TOKEN_CHARACTERS} characters, as from 'openssl rand -hex 32'"
        raise _CallerError(value, f"a token is one word of ASCII with {advice}")
    return Account(caller, digest(text))
