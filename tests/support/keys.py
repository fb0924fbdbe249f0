"""Certificates and a callers file for tests."""

import hashlib
import shlex
import subprocess

TOKENS = {name: f"{name}-0123456789abcdef" for name in ("reader", "designer", "engineer")}
CALLERS = f"""
callers:
  reader: {{token: {TOKENS["reader"]}, rights: [read]}}
  designer: {{token: {TOKENS["designer"]}, rights: [design]}}
  engineer:
    token_sha256: {hashlib.sha256(TOKENS["engineer"].encode()).hexdigest()}
    rights: [read, design]
  test rig: {{certificate: rig, rights: [read, design, hardware]}}
"""


def make_keys(folder):
    """An authority that has signed for the server, `rig` and `guest`, but not for `forger`."""
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for name, common_name, options in [
        ("ca", "ca", ""),
        ("server", "server", f"{signed} -addext subjectAltName=IP:127.0.0.1"),
        ("rig", "rig", signed),
        ("guest", "guest", signed),
        ("forger", "rig", ""),
    ]:
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
            f"-subj /CN={common_name} -keyout {name}.key -out {name}.pem {options}"
        )
        subprocess.run(shlex.split(command), cwd=folder, check=True, capture_output=True)
    (folder / "callers.yaml").write_text(CALLERS)
    return folder
