"""URLs, credentials and the server's settings: nothing here opens a socket."""

import random

import pytest

from bench import lab
from bench.cli.main import run
from bench.errors import InputError
from bench.lab import own_token, public_url
from bench.lab.access import Access
from bench.lab.server import ServerSettings


@pytest.mark.parametrize(
    ("url", "public", "options"),
    [
        (" NATS://Hub.example/ ", "nats://hub.example:4222", {}),
        ("tls://hunter2@[::1]:5000", "tls://[::1]:5000", {"token": "hunter2"}),
        ("nats://ann:hunter2%2F@hub", "nats://hub:4222", {"user": "ann", "password": "hunter2/"}),
    ],
)
def test_credentials_are_taken_out_of_the_url(url, public, options):
    access = Access.parse(url)
    assert (access.url, public_url(url), access.options) == (public, public, options)
    assert "hunter2" not in repr(access)


def test_the_url_goes_before_the_environment(monkeypatch):
    monkeypatch.setenv("CELLBENCH_LAB_TOKEN", "general\n")
    assert Access.parse("nats://hub").options == {"token": "general"}
    assert Access.parse("nats://special@hub").options == {"token": "special"}


@pytest.mark.parametrize(
    "url",
    [
        "hunter2@hub",
        "http://hunter2@hub",
        "nats://ann:hunter2",
        "nats://a:1/hunter2@hub",
        "nats://",
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match="must look like") as refusal:
        Access.parse(url)
    assert "hunter2" not in str(refusal.value)


def test_a_servers_own_token_is_shown_to_its_address_alone(monkeypatch):
    def shown(url):
        arguments = Access.parse(url).arguments()
        return arguments["servers"], arguments.get("token")

    with own_token.kept("nats://127.0.0.1:5000", "mine"):
        for host in ("127.0.0.1", "localhost"):
            assert shown(f"nats://{host}:5000") == ("nats://127.0.0.1:5000", "mine")
        for other in ("127.0.0.1:5001", "127.0.0.2:5000", "[::1]:5000", "hub.example:5000"):
            assert shown(f"nats://{other}")[1] is None
        assert shown("nats://ann:secret@127.0.0.1:5000")[1] is None
        monkeypatch.setenv("CELLBENCH_LAB_TOKEN", "given")
        assert shown("nats://127.0.0.1:5000")[1] == "given"


def test_mangled_urls_give_only_our_own_error():
    rng, outcomes = random.Random(9), set()
    for _ in range(2000):
        text = list("tls://ann:p%41ss@[::1]:4222")
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(["", *"@:/[]%#? \0\né℀9"])
        try:
            outcomes.add("@" in public_url("".join(text[: rng.randint(0, 40)])))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {False, "refused"}


@pytest.mark.parametrize("variable", ["CELLBENCH_LAB_CREDS", "CELLBENCH_LAB_CA"])
@pytest.mark.parametrize("name", ["missing", "notes", "empty"])
def test_a_bad_credentials_file_is_named(monkeypatch, tmp_path, variable, name):
    (tmp_path / "notes").write_text("not this, Łódź", "utf-8")
    (tmp_path / "empty").touch()
    monkeypatch.setenv(variable, str(tmp_path / name))
    with pytest.raises(InputError, match=f"{name}: "):
        Access.parse("nats://hub")


@pytest.mark.parametrize("listen", ["0.0.0.0", "[::]:4222", "hub.example:1"])
def test_the_server_leaves_loopback_only_with_a_good_token(listen):
    for token in ("", "short"):
        with pytest.raises(InputError, match="set CELLBENCH_LAB_TOKEN"):
            ServerSettings(listen, token)
    assert "sixteen" not in repr(ServerSettings(listen, "sixteen-or-more-chars"))


@pytest.mark.parametrize("listen", ["", ":4222", "127.0.0.1:99999", "127.0.0.1:1/x", "a@127.0.0.1"])
def test_a_bad_place_to_listen_is_refused(listen):
    with pytest.raises(InputError, match="takes HOST:PORT"):
        ServerSettings(listen)


@pytest.mark.parametrize("command", ["agent", "check"])
def test_without_the_extra_the_message_names_it(monkeypatch, capsys, command):
    monkeypatch.setattr(lab, "find_spec", lambda name: None)
    assert run([command, "--lab", "nats://"]) == 2
    assert "pip install 'cellbench[lab]'" in capsys.readouterr().err


@pytest.mark.lab
def test_credentials_saved_on_windows_are_read_and_a_bare_seed_is_refused(monkeypatch, tmp_path):
    from nats.aio.client import Client

    jwt, seed = "-----BEGIN NATS USER JWT-----\na.b.c\n", "-----BEGIN USER NKEY SEED-----\nSU\n"
    monkeypatch.setenv("CELLBENCH_LAB_CREDS", str(path := tmp_path / "user.creds"))
    path.write_text(jwt + seed, "utf-16", newline="\r\n")
    given = Access.parse("nats://127.0.0.1").options["user_credentials"]
    assert Client()._read_creds_user_jwt(given) == b"a.b.c"
    assert Client()._read_creds_user_nkey(given) == b"SU"
    path.write_text(seed)
    with pytest.raises(InputError, match="not a NATS credentials file"):
        Access.parse("nats://127.0.0.1")
