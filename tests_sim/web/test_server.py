"""`cellbench web` without a browser: what it serves and what it exports."""

import http.client
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

from bench.cli.main import run
from bench.program import Program, shipped_names
from bench.web.server import SiteServer
from bench.web.site import site_files


def fetch(url, path, method="GET"):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.getheader("Content-Type"), response.read()
    finally:
        connection.close()


def test_it_serves_the_page_the_firmware_and_the_programs(url):
    assert fetch(url, "/?from=class")[:2] == (200, "text/html; charset=utf-8")
    assert fetch(url, "/app.js", "HEAD") == (200, "text/javascript; charset=utf-8", b"")
    assert fetch(url, "/cell.wasm")[2].startswith(b"\0asm")
    for name in shipped_names():
        assert fetch(url, f"/programs/{name}.nca")[2] == Program.load(name).data


@pytest.mark.parametrize(
    "path",
    ["/../site.py", "/%2e%2e/site.py", "/pyproject.toml", "/programs/", "/app.js%00", "/%ff"],
)
def test_it_serves_nothing_else(url, path):
    assert fetch(url, path)[0] == 404


def test_it_listens_on_loopback_and_says_when_the_port_is_taken(capsys):
    with SiteServer({}) as server:
        host, port = server.socket.getsockname()
        assert host == "127.0.0.1"
        assert run(["web", "--no-open", "--port", str(port)]) == 2
    assert f"cannot listen on port {port}" in capsys.readouterr().err


def test_export_writes_what_is_served_and_replaces_nothing_unasked(tmp_path, capsys):
    (tmp_path / "index.html").write_text("mine")
    assert run(["web", "--export", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("index.html", "mine")]
    assert run(["web", "--export", str(tmp_path), "--overwrite"]) == 0
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {p.relative_to(tmp_path).as_posix(): p.read_bytes() for p in files} == site_files()


@pytest.mark.parametrize(("folder", "status"), [("file", 2), ("file/site", 2), ("", 2)])
def test_export_to_an_impossible_folder_gets_one_line(
    tmp_path, monkeypatch, capsys, folder, status
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert run(["web", "--export", folder]) == status
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.browser
def test_the_command_opens_a_browser_and_stops_on_ctrl_c(monkeypatch):
    monkeypatch.setenv("BROWSER", "echo opening %s")
    command = [sys.executable, "-m", "bench", "web", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip()
            assert process.stdout.readline() == f"opening {address}\n"
            assert fetch(address, "/")[0] == 200
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
        finally:
            process.kill()
