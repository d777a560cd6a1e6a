import pytest

from bench.web.server import SiteServer
from bench.web.site import site_files
from tests_sim.web.browser import Simulator, chromium, serving


@pytest.fixture(scope="module")
def url():
    with serving(SiteServer(site_files())) as address:
        yield address


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser, url):
    """Opens tabs. An error in the console of any of them fails the test."""
    tabs = []

    def visit(address=url, **options):
        tabs.append(Simulator(browser, address, **options))
        return tabs[-1]

    yield visit
    errors = [error for tab in tabs for error in tab.errors]
    for tab in tabs:
        tab.page.context.close()
    assert errors == []


@pytest.fixture(scope="module")
def shared_tab(browser, url):
    return Simulator(browser, url)


@pytest.fixture
def sim(shared_tab):
    """A tab that looks new. Loading the page for each test would cost more than most tests do."""
    shared_tab.start_over()
    yield shared_tab
    assert shared_tab.errors == []
