"""Chromium, and the simulator page as a user handles it."""

import contextlib
import itertools
import os
import shutil
import threading

from tests_sim.web.tab import PATIENCE_MS, Tab

_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    path = shutil.which(os.environ.get("CELLBENCH_CHROMIUM", "chromium"))
    if not path:
        raise RuntimeError("no chromium on PATH: run .ci/tiers/browser, or set CELLBENCH_CHROMIUM")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET.split())


@contextlib.contextmanager
def serving(server):
    """Run a socketserver, and give its address."""
    with server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.shutdown()


class Simulator(Tab):
    """A tab of Chromium. It asks for reduced motion, so the cells wait for Start."""

    def __init__(self, browser, url, **options):
        defaults = {"viewport": {"width": 1280, "height": 800}, "reduced_motion": "reduce"}
        self.page = browser.new_context(**defaults | options).new_page()
        self.page.set_default_timeout(PATIENCE_MS)
        self.errors, self.requests = [], []
        self.page.on("console", self._note_error)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(url)
        self.wait_for_start()

    def _note_error(self, line):
        if line.type == "error":
            self.errors.append(f"{line.location['url']}: {line.text}")

    def evaluate(self, function, argument=None):
        return self.page.evaluate(function, argument)

    def wait_for_start(self):
        self.page.wait_for_selector(".transport:not([inert])")

    def start_over(self):
        self.errors.clear()
        self.follow("#v=1&seed=0&scheme=free&layout=&program=firefly")
        self.follow("")
        self.evaluate(
            """() => {
                const run = document.getElementById("run");
                if (run.textContent === "Stop") run.click();
                for (const first of ["#reset", "#tool input", "[role=tab]"]) {
                    document.querySelector(first).click();
                }
                scrollTo(0, 0);
            }"""
        )

    def reload(self):
        self.page.reload()
        self.wait_for_start()

    def expect(self, selector):
        from playwright.sync_api import expect

        return expect(self.page.locator(selector))

    def choose(self, *, program=None, layout=None, scheme=None, seed=None):
        for selector, value in (("#program", program), ("#layout", layout), ("#scheme", scheme)):
            if value:
                self.page.select_option(selector, value)
        if seed is not None:
            self.page.fill("#seed", str(seed))
            self.page.press("#seed", "Enter")

    def upload(self, name, data):
        with self.page.expect_file_chooser() as chooser:
            self.page.click("#upload")
        chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": data})

    def step(self, count):
        """By the key once, and then by its button, which spares a round trip for each."""
        self.page.press("#table", "s")
        self.evaluate("n => { while (--n > 0) document.getElementById('step').click(); }", count)

    def drag(self, first, *rest):
        self.page.mouse.move(*self.point(*first))
        self.page.mouse.down()
        for place in rest:
            self.page.mouse.move(*self.point(*place), steps=2)
        self.page.mouse.up()

    def touch(self, *frames):
        """Each frame has a point on the screen for each finger that is down."""
        screen = self.page.context.new_cdp_session(self.page)
        for before, fingers in itertools.pairwise([[], *frames, []]):
            kind = "touchStart" if len(fingers) > len(before) else "touchMove"
            points = [{"x": x, "y": y, "id": i} for i, (x, y) in enumerate(fingers)]
            event = {"type": kind if fingers else "touchEnd", "touchPoints": points}
            screen.send("Input.dispatchTouchEvent", event)
