"""Whether the page keeps real time with 400 cells of `digits`, drawing them all without a GPU."""

from bench.web.server import SiteServer
from bench.web.site import site_files
from tests_sim.benchmarks.result import Result
from tests_sim.web.browser import Simulator, chromium, serving

WATCH = """new Promise(resolve => requestAnimationFrame(startMs => {
    const startUs = simulation.timeUs;
    let frames = 0;
    const look = nowMs => {
        const wallS = (nowMs - startMs) / 1000;
        if (wallS < argument) return frames++, requestAnimationFrame(look);
        resolve([(simulation.timeUs - startUs) / 1e6 / wallS, frames / wallS]);
    };
    requestAnimationFrame(look);
}))"""


def run():
    results = []
    with serving(SiteServer(site_files())) as url, chromium() as browser:
        sim = Simulator(browser, url)
        sim.choose(program="digits", layout="grid:20x20")
        sim.page.click("#run")
        for scheme in ("free", "lockstep"):
            sim.choose(scheme=scheme)
            sim.page.fill("#speed", "4")
            fastest, _ = sim.ask(WATCH, 4)
            sim.page.fill("#speed", "0")
            speed, frames_per_s = sim.ask(WATCH, 10)
            results.append(
                Result(
                    f"400 cells of digits in Chromium ({scheme}), cell time over wall time",
                    speed,
                    "×",
                    f"at {frames_per_s:.0f} frames a second; {fastest:.1f}× at full speed",
                    at_least=0.99,
                )
            )
    return results
