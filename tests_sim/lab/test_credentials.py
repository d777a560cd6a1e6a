"""Who gets into a lab, and what the commands say when something is set up wrongly."""

import base64
import json
import os
import socket
import subprocess
import sysconfig
from pathlib import Path
from urllib.parse import quote

import pytest

from tests_sim.lab.labs import Lab, run
from tests_sim.serial.ports import until

pytestmark = pytest.mark.lab

# With all that means something to the server's configuration file.
TOKEN = '12$3"s3cr3t#{\\of-the-lab'
EMULATED = ("--emulate", "grid:2x1")


def one_line(result, status):
    assert (result.returncode, result.stderr.count("\n")) == (status, 1), result.stderr
    return result.stderr


def test_only_the_token_lets_anybody_in_and_it_is_never_repeated(tmp_path):
    with Lab(CELLBENCH_LAB_TOKEN=TOKEN) as lab:
        (agent,) = lab.agents(a=EMULATED)
        said = []
        for command, secret in [("check", ""), ("check", "s3cr3t@"), ("agent", "ann:s3cr3t@")]:
            url = lab.url.replace("://", f"://{secret}")
            said.append(one_line(run(command, "--lab", url, *EMULATED * (command == "agent")), 2))
            assert "refused the credentials" in said[-1]

        recording = tmp_path / "run.mcap"
        options = ("--lab", lab.url, "--seconds=0.5", "--record", recording)
        admitted = run("check", *options, CELLBENCH_LAB_TOKEN=TOKEN)
        assert admitted.returncode == 0, admitted.stderr
        assert "the cells of agent a are emulated" in admitted.stderr
        replayed = run("replay", recording)
        assert replayed.returncode == 0
        lab.server.wait_for("authentication error")
        said += [admitted.stdout, admitted.stderr, replayed.stdout, agent.output, lab.server.output]
        assert "s3cr3t" not in "".join(said)
        assert b"s3cr3t" not in unpacked(recording)


def test_a_server_without_options_lets_in_only_its_own_user(lab, tmp_path):
    from bench.machine import data_folder

    address = lab.url.removeprefix("nats://")
    file = data_folder() / "lab" / f"{address.replace(':', '-')}.token"
    token = file.read_text()
    assert (file.stat().st_mode & 0o777, len(token)) == (0o600, 48)
    stranger = run("list", "--lab", lab.url, CELLBENCH_DATA_DIR=tmp_path)
    assert "refused the credentials" in one_line(stranger, 2)

    assert run("server", "--listen", address).returncode != 0  # It must leave the token alone.
    (agent,) = lab.agents(a=EMULATED)
    assert run("list", "--lab", lab.url.replace("127.0.0.1", "localhost")).returncode == 0
    assert token not in lab.server.output + agent.output

    lab.server.popen.terminate()
    assert (lab.server.wait(), file.exists()) == (0, False)
    lab.start_server()
    assert file.read_text() != token
    until(lambda: len(lab.rig().addresses()) == 2)


def unpacked(recording):
    """A recording's records, out of their compressed chunks."""
    from mcap.stream_reader import StreamReader

    with recording.open("rb") as file:
        return repr(list(StreamReader(file).records)).encode()


def test_tls_needs_a_certificate_that_is_trusted(tmp_path, lab):
    certificate, key = str(tmp_path / "cert é.pem"), str(tmp_path / "key.pem")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=lab"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run(["openssl", *request.split(), *names], check=True, capture_output=True)
    with Lab("--tls-cert", certificate, "--tls-key", key, CELLBENCH_LAB_CA=certificate) as secure:
        secure.agents(a=EMULATED)
        assert secure.url.startswith("tls://")
        assert run("list", "--lab", secure.url, CELLBENCH_LAB_CA=certificate).returncode == 0
        assert "not trusted" in one_line(run("list", "--lab", secure.url), 2)
    assert "offers no TLS" in one_line(run("list", "--lab", lab.url.replace("nats", "tls")), 2)
    swapped = ("--listen=127.0.0.1:0", "--tls-cert", key, "--tls-key", certificate)
    assert "certificate" in one_line(run("server", *swapped), 2)


def own_server(lab, tmp_path, configuration):
    """The URL of a server that somebody has configured for themselves."""
    (tmp_path / "nats.conf").write_text(f'listen: "127.0.0.1:-1"\n{configuration}')
    program = Path(sysconfig.get_path("scripts"), "nats-server")
    server = lab.start(program, "-c", tmp_path / "nats.conf").wait_for("Server is ready")
    return "nats://" + server.output.split("client connections on ")[1].split()[0]


def test_a_user_and_password_in_the_url_let_their_owner_in(lab, tmp_path):
    password = "s3cr3t/?#@:%"
    url = own_server(
        lab,
        tmp_path,
        f"""jetstream {{ store_dir: "{tmp_path}" }}
        authorization {{ user: "bench", password: "{password}" }}""",
    )
    right = url.replace("://", f"://bench:{quote(password, safe='')}@")
    agent = lab.cellbench("agent", "--lab", right, *EMULATED).wait_for(" offers ")
    admitted = run("check", "--lab", right, "--seconds=0.5")
    assert admitted.returncode == 0, admitted.stderr
    refused = one_line(run("check", "--lab", url.replace("://", "://bench:s3cr3t@")), 2)
    assert "refused the credentials" in refused
    assert "s3cr3t" not in agent.output + admitted.stdout + admitted.stderr + refused


def test_a_credentials_file_of_nats_lets_its_user_in(lab, tmp_path):
    import nkeys

    def key_pair(prefix):
        return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), prefix))

    def jwt(issuer, subject, **claims):
        def part(data):
            return base64.urlsafe_b64encode(data).rstrip(b"=")

        body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode()}
        parts = ({"typ": "JWT", "alg": "ed25519-nkey"}, {**body, "nats": {"version": 2, **claims}})
        signed = b".".join(part(json.dumps(each).encode()) for each in parts)
        return (signed + b"." + part(issuer.sign(signed))).decode()

    operator, user = key_pair(nkeys.PREFIX_BYTE_OPERATOR), key_pair(nkeys.PREFIX_BYTE_USER)
    system, account, foreign = (key_pair(nkeys.PREFIX_BYTE_ACCOUNT) for _ in range(3))
    free = dict.fromkeys(["subs", "data", "payload"], -1)
    limits = free | dict.fromkeys(
        ["conn", "mem_storage", "disk_storage", "streams", "consumer"], -1
    )
    accounts = {
        system.public_key.decode(): jwt(operator, system, type="account"),
        account.public_key.decode(): jwt(operator, account, type="account", limits=limits),
    }
    url = own_server(
        lab,
        tmp_path,
        f"""operator: "{jwt(operator, operator, type="operator")}"
        system_account: {system.public_key.decode()}
        jetstream {{ store_dir: "{tmp_path}" }}
        resolver: MEMORY
        resolver_preload: {json.dumps(accounts)}""",
    )
    for issuer, words in [(foreign, "refused the credentials"), (account, "the lab has no cells")]:
        (tmp_path / "user.creds").write_text(
            f"-----BEGIN NATS USER JWT-----\n{jwt(issuer, user, type='user', **free)}\n"
            "------END NATS USER JWT------\n\n"
            f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n"
            "------END USER NKEY SEED------\n"
        )
        assert (
            words in run("check", "--lab", url, CELLBENCH_LAB_CREDS=tmp_path / "user.creds").stderr
        )


def test_mistakes_in_setting_up_get_one_line_each(lab, tmp_path):
    taken = lab.url.removeprefix("nats://")
    assert "address already in use" in one_line(run("server", "--listen", taken), 2)
    assert "the lab has no cells" in one_line(run("check", "--lab", lab.url), 3)
    assert "JetStream" in one_line(run("check", "--lab", own_server(lab, tmp_path, "")), 2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"nats://127.0.0.1:{deaf.getsockname()[1]}"
        assert "connection refused" in one_line(run("check", "--lab", url), 3)

    agent = ("agent", "--lab", lab.url)
    assert "cannot name an agent" in one_line(run(*agent, "--name=a.>", *EMULATED), 2)
    assert "cannot open the port" in one_line(run(*agent, "--port", tmp_path / "missing"), 3)


def test_agents_keep_their_names_and_cells_apart(lab):
    lab.agents(a=EMULATED, b=EMULATED)  # One seed, so the same chip IDs.
    assert len(set(lab.rig().addresses())) == 4
    twin = run("agent", "--lab", lab.url, "--name=a", *EMULATED)
    assert "is agent a; choose another --name" in one_line(twin, 2)
