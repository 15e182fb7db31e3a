import os

import pytest

from tests.cluster.driving import PATIENCE, TRADEFLOW, running, sleepy_job, until
from tradeflow.job.folder.status import read_status

pytestmark = pytest.mark.system


@pytest.fixture
def page(browser):
    opened = browser.new_page(viewport={"width": 1400, "height": 800})
    opened.set_default_timeout(PATIENCE * 1000)
    return opened


def test_the_tab_is_in_dasks_menu_and_shows_live_numbers(tmp_path, page):
    job = sleepy_job(tmp_path, 100_000, {"workers": 1, "dashboard_port": 0}, failing=3)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    with running([*TRADEFLOW, "run", job], os.devnull) as driver:
        address = until(lambda: (read_status(tmp_path / "run") or {}).get("dashboard"))
        page.goto(address.removesuffix("tradeflow"))
        page.wait_for_selector("canvas")
        page.get_by_role("link", name="Tradeflow").click()
        page.on("pageerror", lambda error: errors.append(error))
        page.wait_for_selector("figure")

        def done():
            return int(page.inner_text(".done").replace(",", ""))

        first, interval = done(), page.inner_text(".interval")
        until(lambda: done() > first + 200 and page.inner_text(".interval") != interval)
        lower, upper = map(float, page.inner_text(".interval").split(" to "))
        assert lower == pytest.approx(1 - 0.196, abs=0.08) and upper == pytest.approx(1 + 0.196, abs=0.08)
        assert page.locator("figcaption b").all_inner_texts() == ["mean", "spread"]
        assert page.inner_text(".failed") == "1" and "ValueError: <b>no</b> luck" in page.inner_text("#live")
        driver.terminate()
        page.wait_for_selector("#lost", state="visible")
    assert not errors
    assert all(url.startswith((address.removesuffix("tradeflow"), "data:", "blob:")) for url in requests)
