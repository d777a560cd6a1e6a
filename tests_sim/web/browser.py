"""Chromium, and the simulator page as a user handles it."""

import contextlib
import os
import shutil
import threading

import numpy as np

from bench.layout import Pose

_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
PATIENCE_MS = 60_000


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


class Simulator:
    """A tab. It asks for reduced motion, so the cells wait for Start."""

    def __init__(self, browser, url, **options):
        defaults = {"viewport": {"width": 1280, "height": 800}, "reduced_motion": "reduce"}
        self.page = browser.new_context(**defaults | options).new_page()
        self.page.set_default_timeout(PATIENCE_MS)
        self.errors, self.requests = [], []
        self.page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(url)
        self.page.wait_for_selector(".transport:not([inert])")

    def ask(self, expression, argument=None):
        """Evaluate JavaScript that may use `simulation`, `view` and `argument`."""
        preamble = "const { simulation, view } = await import('./app.js');"
        return self.page.evaluate(
            f"async argument => {{ {preamble} return {expression}; }}", argument
        )

    def expect(self, selector):
        from playwright.sync_api import expect

        return expect(self.page.locator(selector))

    def choose(self, *, program=None, layout=None, scheme=None, seed=None):
        if program:
            self.page.select_option("#program", program)
            self.wait_until("simulation.setup.shipped === argument", program)
        for selector, value in (("#layout", layout), ("#scheme", scheme)):
            if value:
                self.page.select_option(selector, value)
        if seed is not None:
            self.page.fill("#seed", str(seed))
            self.page.press("#seed", "Enter")

    def wait_until(self, condition, argument=None):
        self.ask(
            f"""new Promise((resolve, reject) => {{
                setTimeout(() => reject(new Error("still false")), {PATIENCE_MS});
                const look = () => ({condition}) ? resolve() : requestAnimationFrame(look);
                look();
            }})""",
            argument,
        )

    def upload(self, name, data):
        with self.page.expect_file_chooser() as chooser:
            self.page.click("#upload")
        chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": data})

    def step(self, count):
        self.page.focus("#table")
        for _ in range(count):
            self.page.keyboard.press("s")

    def point(self, x, y):
        """The middle of a place, on the screen."""
        box = self.page.locator("#table").bounding_box()
        at = self.ask("view.toCanvas(argument)", {"x": x + 0.5, "y": y + 0.5})
        return box["x"] + at["x"], box["y"] + at["y"]

    def drag(self, first, *rest):
        self.page.mouse.move(*self.point(*first))
        self.page.mouse.down()
        for place in rest:
            self.page.mouse.move(*self.point(*place), steps=2)
        self.page.mouse.up()

    def poses(self):
        return [Pose(c["x"], c["y"], c["turn"]) for c in self.ask("simulation.cells")]

    def ids(self):
        return [cell["id"] for cell in self.ask("simulation.cells")]

    def state_bits(self):
        bits = "[...new Uint32Array(simulation.inspect(cell).state.buffer)]"
        return np.array(self.ask(f"simulation.cells.map(cell => {bits})"), np.uint32)

    def snapshot(self):
        """Equal only if the world is the same one, at the same moment."""
        facts = self.ask("[simulation.program.id, simulation.seed, simulation.timeUs]")
        return facts, self.ids(), self.poses(), self.state_bits().tolist()
