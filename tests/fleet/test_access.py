import base64
import json
import os
import shutil
import subprocess
import sys

import nkeys
import pytest

from daq_daemon.errors import InputError
from daq_daemon.fleet.link import connect_options
from daq_daemon.fleet.settings import UplinkSettings
from daq_daemon.settings import from_user
from tests.fleet.helpers import forwarding
from tests.fleet.servers import NatsServer
from tests.storage.helpers import Node
from tests.waiting import wait_for


def test_a_password_by_file_with_only_the_documented_permissions(tmp_path):
    (credentials := tmp_path / "node.txt").write_text("node:wrong")
    allowed = ["daq.bench.>", *(f"$JS.API.STREAM.{verb}.DAQ" for verb in ("INFO", "MSG.GET", "CREATE"))]
    user = {"user": "node", "password": "a:b", "permissions": {"publish": allowed, "subscribe": "_INBOX.>"}}
    with NatsServer(tmp_path, f"authorization {{ users: [{json.dumps(user)}] }}") as server, Node(tmp_path) as node:
        node.add([0])
        with forwarding(node, server.url, credentials=credentials) as link:
            wait_for(lambda: link.status()["problem"] == "Authorization Violation")
            credentials.write_text("node:a:b\r\n", encoding="utf-8-sig")
            wait_for(lambda: link.status()["sent"] == 1)


def key_pair(prefix):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), prefix))


def jwt(issuer, subject, **claims):
    def encode(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "nats": {"version": 2, **claims}}
    signed = b".".join(encode(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body))
    return (signed + b"." + encode(issuer.sign(signed))).decode()


def test_a_creds_file_saved_on_windows(tmp_path):
    operator, user = key_pair(nkeys.PREFIX_BYTE_OPERATOR), key_pair(nkeys.PREFIX_BYTE_USER)
    system, account = key_pair(nkeys.PREFIX_BYTE_ACCOUNT), key_pair(nkeys.PREFIX_BYTE_ACCOUNT)
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    limits = unlimited | dict.fromkeys(("conn", "disk_storage", "streams", "consumer"), -1)
    accounts = {
        system.public_key.decode(): jwt(operator, system, type="account"),
        account.public_key.decode(): jwt(operator, account, type="account", limits=limits),
    }
    config = f"operator: {jwt(operator, operator, type='operator')}\nsystem_account: {system.public_key.decode()}\n"
    config += f"resolver: MEMORY\nresolver_preload: {json.dumps(accounts)}"
    parts = {"NATS USER JWT": jwt(account, user, type="user", **unlimited), "USER NKEY SEED": user.seed.decode()}
    text = "".join(f"-----BEGIN {name}-----\n{part}\n------END {name}------\n\n" for name, part in parts.items())
    (credentials := tmp_path / "node.creds").write_text(text, encoding="utf-8-sig", newline="\r\n")
    with NatsServer(tmp_path, config) as server, Node(tmp_path) as node:
        node.add([0])
        with forwarding(node, server.url, credentials=credentials) as link:
            wait_for(lambda: link.status()["sent"] == 1, 20)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_with_a_certificate_on_both_sides(tmp_path):
    cert, key = (tmp_path / "cert.pem").as_posix(), (tmp_path / "key.pem").as_posix()
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test -addext"
    arguments = [*request.split(), "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run(["openssl", *arguments], check=True, capture_output=True)
    config = f'tls {{ cert_file: "{cert}", key_file: "{key}", ca_file: "{cert}", verify: true }}'
    with NatsServer(tmp_path, config) as server, Node(tmp_path) as node:
        node.add([0])
        url = server.url.replace("nats:", "tls:")
        with forwarding(node, url) as link:
            wait_for(lambda: "certificate verify failed" in (link.status()["problem"] or ""))
        with forwarding(node, url, tls_ca=cert, tls_cert=cert, tls_key=key) as link:
            wait_for(lambda: link.status()["sent"] == 1)
    plain = NatsServer(tmp_path, name="plain")
    with plain, Node(tmp_path) as node, forwarding(node, plain.url, tls_ca=cert) as link:
        wait_for(lambda: link.status()["problem"])
        assert plain.count() == 0


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"url": "nats://me:secret@127.0.0.1"}, "put it in a file"),
        ({"url": "http://127.0.0.1"}, "is not like nats://"),
        ({"url": ""}, "is not like nats://"),
        ({"url": "127.0.0.1:port"}, "uplink.url"),
        ({"url": "127.0.0.1", "tls_key": "key.pem"}, "needs tls_cert"),
        ({"url": "127.0.0.1", "credentials": "absent.txt"}, "absent.txt: cannot be read"),
        ({"url": "127.0.0.1", "tls_ca": "absent.pem"}, "Cannot load the TLS files"),
    ],
)
def test_bad_settings_are_explained(table, words):
    with pytest.raises(InputError, match=words) as refusal:
        connect_options(from_user(UplinkSettings, table, "uplink"))
    assert "secret" not in str(refusal.value)


def test_addresses_as_people_type_them():
    for url in ("127.0.0.1:1, tls://127.0.0.1:2", ["127.0.0.1:1", "tls://127.0.0.1:2"]):
        assert from_user(UplinkSettings, {"url": url}).urls == ["nats://127.0.0.1:1", "tls://127.0.0.1:2"]


def test_without_the_extra_only_the_fleet_is_refused(tmp_path):
    with Node(tmp_path) as node:
        node.add([0])
    program = "import sys; sys.modules['nats'] = None; from daq_daemon.cli import main; sys.exit(main())"

    def daq(*arguments):
        return subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=False)

    assert daq("export", tmp_path).returncode == 0
    refused = daq("export", "--fleet", "nats://127.0.0.1:1")
    assert (refused.returncode, "daq-daemon[fleet]" in refused.stderr) == (2, True)
