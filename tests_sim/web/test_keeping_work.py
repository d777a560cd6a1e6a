"""Undo and redo, and that the address, the browser's history and the table agree."""

import pytest

from bench import Layout, Program

pytestmark = pytest.mark.browser

A = "#v=1&seed=1&scheme=free&layout=nnn&program=selftest"
B = "#v=1&seed=2&scheme=free&layout=ee-ww&program=ripple"


def work(sim):
    """All that the user has set up, as the table and the controls show it."""
    facts = sim.ask("[simulation.program.id, simulation.seed, simulation.scheme]")
    return facts, set(sim.poses()), sim.settings(), sim.page.text_content("#tilt-text")


def draw(sim):
    sim.page.get_by_role("radio", name="Erase").check()
    sim.drag((-2, 0), (2, 0))


def upload(sim):
    sim.upload("mine.nca", Program.load("selftest").data)
    sim.expect("#notice").to_contain_text("selftest")


def test_each_stroke_and_each_choice_is_one_step_to_undo_and_redo(visit):
    sim = visit()
    steps = [
        lambda: draw(sim),
        lambda: sim.page.press("#layout", "ArrowDown"),
        lambda: sim.choose(layout="digit:4"),
        lambda: sim.page.click("#turn"),
        lambda: sim.page.press("#table", "Shift+ArrowLeft"),
        lambda: sim.page.click("#remove"),
        lambda: sim.choose(program="digits-upright"),
        lambda: sim.choose(scheme="lockstep"),
        lambda: sim.choose(seed=7),
        lambda: upload(sim),
        lambda: sim.choose(program="ripple"),
        lambda: sim.page.press("#tilt", "ArrowLeft"),
        lambda: sim.page.press("#speed", "ArrowRight"),
        lambda: sim.follow(A),
    ]
    sim.expect("#undo").to_be_disabled()
    seen = [work(sim)]
    for step in steps:
        step()
        seen.append(work(sim))
        assert seen[-1] != seen[-2]
    for before in reversed(seen[:-1]):
        sim.page.keyboard.press("Control+z")
        assert work(sim) == before
    sim.expect("#undo").to_be_disabled()
    for after in seen[1:]:
        sim.page.click("#redo")
        assert work(sim) == after
    sim.expect("#redo").to_be_disabled()


def test_undoing_a_stroke_leaves_the_other_cells_running(sim):
    sim.step(10)
    draw(sim)
    kept = dict(zip(sim.ids(), sim.state_bits().tolist(), strict=True))
    sim.page.click("#undo")
    now = dict(zip(sim.ids(), sim.state_bits().tolist(), strict=True))
    assert len(now) == 29
    assert kept.items() < now.items()


def test_a_press_in_life_and_clear_can_be_undone(sim):
    sim.choose(program="life", layout="grid:4x4")
    for place in [(0, 0), (1, 1)]:
        sim.page.mouse.click(*sim.point(*place))
    sim.page.click("#clear")
    for alive in [{(0, 0), (1, 1)}, {(0, 0)}]:
        sim.page.click("#undo")
        sim.step(8)
        assert sim.alive() == alive


def test_back_returns_to_the_drawing_that_a_menu_replaced(sim):
    draw(sim)
    drawing = Layout.of(sim.poses())
    sim.choose(layout="grid:4x4")
    sim.reload()
    sim.page.go_back()
    sim.expect("#status").to_contain_text("24 cells")
    assert Layout.of(sim.poses()) == drawing
    sim.page.go_forward()
    sim.expect("#layout").to_have_value("grid:4x4")


def test_back_and_forward_show_each_entry_in_the_table_and_the_menus(sim):
    def shown():
        sim.ask("new Promise(resolve => setTimeout(() => requestAnimationFrame(resolve)))")
        facts, poses, *controls = work(sim)
        return facts, Layout.of(poses), controls, sim.ask("location.hash")

    draw(sim)
    seen = [shown()]
    for choice in ({"layout": "grid:4x4"}, {"program": "life"}, {"seed": 3}):
        sim.choose(**choice)
        seen.append(shown())
    for entry in reversed(seen[:-1]):
        sim.page.go_back()
        assert shown() == entry
    sim.page.goto("about:blank")  # For any file, Chromium would also ask for /favicon.ico.
    sim.page.go_back()
    sim.wait_for_start()
    assert shown() == seen[0]


def test_no_timer_writes_one_link_over_another(visit):
    sim = visit()
    sim.page.add_init_script(
        "for (const type of ['popstate', 'hashchange'])"
        " addEventListener(type, event => window.busy && event.stopImmediatePropagation())"
    )
    sim.page.clock.install()
    sim.reload()
    sim.follow(A)
    sim.follow(B)
    # As on a busy computer: timers and a click come after Back, before the page has heard of it.
    sim.page.evaluate("window.busy = true")
    sim.page.go_back()
    sim.page.clock.run_for(2000)
    sim.page.click("#turn")
    assert sim.ask("location.hash") == A
    sim.page.evaluate("window.busy = false; dispatchEvent(new Event('hashchange'))")
    assert sim.settings()[0] == "selftest"
    assert sim.ask("location.hash") == A


def test_an_edit_is_in_the_address_at_once(visit):
    sim = visit()
    sim.page.evaluate("window.setTimeout = () => 0; 0")
    draw(sim)
    drawing = Layout.of(sim.poses())
    sim.reload()
    assert Layout.of(sim.poses()) == drawing


def test_the_address_catches_up_when_the_browser_has_refused_changes(sim):
    sim.page.evaluate(
        "history.replaceState = () => { throw new DOMException('', 'SecurityError') }; 0"
    )
    draw(sim)
    assert sim.ask("location.hash") == ""
    may_leave = "dispatchEvent(new Event('beforeunload', { cancelable: true }))"
    assert not sim.ask(may_leave)
    sim.page.evaluate("delete history.replaceState")
    sim.wait_until("location.hash")
    assert sim.ask(may_leave)
    sim.reload()
    assert len(sim.poses()) == 24


def test_a_broken_link_and_a_reload_leave_the_work(sim):
    draw(sim)
    drawing = Layout.of(sim.poses())
    sim.follow(A[:20])
    sim.expect("#notice.error").to_contain_text("This link does not work")
    sim.reload()
    assert Layout.of(sim.poses()) == drawing
