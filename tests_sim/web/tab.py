"""What a test can ask of the simulator page, in any browser."""

import abc

import numpy as np

from bench.layout import Pose

PATIENCE_MS = 60_000


class Tab(abc.ABC):
    @abc.abstractmethod
    def evaluate(self, function, argument=None):
        """Call a JavaScript function in the page, and wait for its result."""

    def ask(self, expression, argument=None):
        """Evaluate JavaScript that may use `simulation`, `view` and `argument`."""
        preamble = "const { simulation, view } = await window.simulator;"
        return self.evaluate(f"async argument => {{ {preamble} return {expression}; }}", argument)

    def wait_until(self, condition, argument=None):
        self.ask(
            f"""new Promise((resolve, reject) => {{
                setTimeout(() => reject(new Error("still false")), {PATIENCE_MS});
                const look = () => ({condition}) ? resolve() : requestAnimationFrame(look);
                look();
            }})""",
            argument,
        )

    def follow(self, fragment):
        """Paste a link, and wait until the page has heard of it."""
        self.evaluate(
            """fragment => new Promise(resolve => {
                addEventListener("hashchange", () => resolve(), { once: true });
                location.hash = fragment;
            })""",
            fragment,
        )

    def point(self, x, y):
        """The middle of a place, on the screen."""
        box, at = self.ask(
            "[document.getElementById('table').getBoundingClientRect().toJSON(),"
            " view.toCanvas(argument)]",
            {"x": x + 0.5, "y": y + 0.5},
        )
        return box["x"] + at["x"], box["y"] + at["y"]

    def settings(self):
        """What the menus, the seed and the speed show."""
        ids = ["program", "layout", "scheme", "seed", "speed"]
        return self.evaluate("ids => ids.map(id => document.getElementById(id).value)", ids)

    def alive(self):
        """The places of the tiles that are on in `life`."""
        cells = self.ask("simulation.cells.filter(cell => simulation.inspect(cell).state[0])")
        return {(cell["x"], cell["y"]) for cell in cells}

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
