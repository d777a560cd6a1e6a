"""Debian's Firefox and WebKit, which Playwright cannot drive, through WebDriver's commands.

WebKit's driver takes them over HTTP. Debian 12 has no such driver for Firefox, which takes the same
commands itself: https://firefox-source-docs.mozilla.org/testing/marionette/Protocol.html
"""

import contextlib
import http.client
import json
import os
import signal
import socket
import subprocess
import time

from tests_sim.web.tab import PATIENCE_MS, Tab

CONTROL, ENTER, ARROW_DOWN = "\ue009", "\ue007", "\ue015"
_ELEMENT = "element-6066-11e4-a52e-4f735466cecf"
_ROUTES = {
    "Back": "back",
    "ElementClick": "element/{id}/click",
    "ElementSendKeys": "element/{id}/value",
    "ExecuteAsyncScript": "execute/async",
    "FindElement": "element",
    "Forward": "forward",
    "Navigate": "url",
    "PerformActions": "actions",
    "Refresh": "refresh",
    "SetTimeouts": "timeouts",
    "SetWindowRect": "window/rect",
}
_FIREFOX_PREFERENCES = {
    "marionette.port": 0,
    "ui.prefersReducedMotion": 1,
    "browser.download.alwaysOpenPanel": False,
    "browser.download.folderList": 2,
    # It needs nothing but 127.0.0.1, and no spare processes.
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "dom.ipc.processPrelaunch.enabled": False,
}


@contextlib.contextmanager
def _running(command, home, **environment):
    """A program with a home of its own. Its children end with it."""
    kept = {"PATH": os.environ["PATH"], "HOME": str(home), "LANG": "C.UTF-8"}
    with subprocess.Popen(
        command, env=kept | environment, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)


def wait_for(attempt):
    """The first true result of `attempt`, which may look for a port or file that is yet to come."""
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while time.monotonic() < deadline:
        with contextlib.suppress(ConnectionRefusedError, FileNotFoundError):
            if result := attempt():
                return result
        time.sleep(0.05)
    raise TimeoutError(f"the browser did not get there in {PATIENCE_MS} ms")


@contextlib.contextmanager
def firefox(home):
    """Gives a function that sends a command. Downloads go to `home`."""
    preferences = _FIREFOX_PREFERENCES | {"browser.download.dir": str(home)}
    lines = [f'user_pref("{name}", {json.dumps(value)});\n' for name, value in preferences.items()]
    (home / "user.js").write_text("".join(lines))
    with _running(["firefox-esr", "--headless", "--marionette", "--profile", home], home):
        port = int(wait_for((home / "MarionetteActivePort").read_text))
        link = socket.create_connection(("127.0.0.1", port), 2 * PATIENCE_MS / 1000)
        with link, link.makefile("rb") as replies:

            def receive():
                return json.loads(replies.read(int(b"".join(iter(read_digit, b":")))))

            def read_digit():
                if digit := replies.read(1):
                    return digit
                raise ConnectionError("Firefox has gone")

            def send(command, **parameters):
                message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
                link.sendall(b"%d:%b" % (len(message), message))
                *_, error, result = receive()
                if error:
                    raise RuntimeError(f"{command}: {error['message']}")
                return (result or {}).get("value")

            receive()  # Its greeting.
            send("NewSession")
            yield send


@contextlib.contextmanager
def webkit(home):
    """Gives a function that sends a command. WebKit needs a screen, so it gets a virtual one."""
    settings = home / ".config" / "gtk-3.0" / "settings.ini"
    settings.parent.mkdir(parents=True)
    settings.write_text("[Settings]\ngtk-enable-animations=false\n")  # Its "reduced motion".
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]

    def request(method, path, **parameters):
        link = http.client.HTTPConnection("127.0.0.1", port, timeout=2 * PATIENCE_MS / 1000)
        with contextlib.closing(link):
            link.request(method, path, json.dumps(parameters))
            response = link.getresponse()
            value = json.load(response)["value"]
        if response.status != http.client.OK:
            raise RuntimeError(f"{path}: {value}")
        return value

    xvfb = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x900x24"]
    driver = ["WebKitWebDriver", "--host=127.0.0.1", f"--port={port}"]
    with _running(xvfb, home) as screen:
        display = f":{screen.stdout.readline().strip()}"
        with _running(driver, home, DISPLAY=display, WEBKIT_DISABLE_COMPOSITING_MODE="1"):
            session = wait_for(lambda: request("POST", "/session", capabilities={}))
            root = f"/session/{session['sessionId']}"
            yield lambda command, **parameters: request(
                "POST", f"{root}/{_ROUTES[command].format(**parameters)}", **parameters
            )
            request("DELETE", root)


class DrivenTab(Tab):
    """The page, handled with the browser's own mouse and keys. The cells wait for Start."""

    def __init__(self, send):
        self.send = send
        send("SetTimeouts", script=PATIENCE_MS)
        send("SetWindowRect", width=1200, height=850)

    def evaluate(self, function, argument=None):
        script = f"""const [argument, done] = arguments;
            (async () => ({function})(argument))().then(
                value => done(JSON.stringify({{ value }})),
                error => done(JSON.stringify({{ error: `${{error}}` }})));"""
        outcome = json.loads(self.send("ExecuteAsyncScript", script=script, args=[argument]))
        assert "error" not in outcome, outcome["error"]
        return outcome.get("value")

    def open(self, url):
        self.send("Navigate", url="about:blank")
        self.send("Navigate", url=url)
        self._wait_for_start()

    def reload(self):
        self.evaluate("() => delete window.simulator")
        self.send("Refresh")
        self._wait_for_start()

    def wait_for_text(self, selector, text):
        self.wait_until(
            "document.querySelector(argument[0]).textContent.includes(argument[1])",
            [selector, text],
        )

    def click(self, selector):
        self.send("ElementClick", id=self._find(selector))

    def type(self, selector, text):
        self.send("ElementSendKeys", id=self._find(selector), text=text)

    def chord(self, *keys):
        downs = [{"type": "keyDown", "value": key} for key in keys]
        self._act("key", [*downs, *({**down, "type": "keyUp"} for down in reversed(downs))])

    def drag(self, *places):
        """With one place, a click."""
        points = [self.point(*place) for place in places]
        first, *rest = ({"type": "pointerMove", "x": round(x), "y": round(y)} for x, y in points)
        down, up = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        self._act("pointer", [first, down, *rest, up])

    def step(self, count):
        self.evaluate("n => { while (n--) document.getElementById('step').click(); }", count)

    def _wait_for_start(self):
        # WebKit's driver returns before the page's modules have run.
        wait_for(lambda: self.evaluate("() => Boolean(window.simulator)"))
        self.wait_for_text("#status", "cell")

    def _act(self, device, actions):
        self.send("PerformActions", actions=[{"type": device, "id": device, "actions": actions}])

    def _find(self, selector):
        return self.send("FindElement", using="css selector", value=selector)[_ELEMENT]
