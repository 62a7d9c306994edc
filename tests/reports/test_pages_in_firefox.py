"""The pages in Firefox. The other tests of pages use Chromium."""

import io
import shutil

import pytest
from browsing import LINK, pixels_of
from marionette_driver import By, Wait
from marionette_driver.keys import Keys
from marionette_driver.marionette import Marionette
from matplotlib.image import imread

import aeq_cmm
from aeq_cmm.reports.bands import GAIN, LOSS

from support import add_scenario, cli

pytestmark = [pytest.mark.hostless, pytest.mark.long]


class Firefox:
    def __init__(self, driver):
        self.driver = driver

    def open(self, path):
        self.driver.navigate(path.as_uri())
        self.wait_for("!!window.report")

    def evaluate(self, expression):
        return self.driver.execute_script(f"return {expression}", sandbox=None)

    def wait_for(self, expression):
        Wait(self.driver, timeout=30, interval=0.02).until(lambda _: self.evaluate(expression))

    def __getitem__(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def answer(self, words):
        self.wait_for(f"document.getElementById('answer').textContent.includes({words!r})")
        return self["#answer"].text

    def picture(self, selector):
        return imread(io.BytesIO(self.driver.screenshot(self[selector], format="binary", scroll=False)))


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("firefox-esr", "firefox"))), None)
    if program is None:
        pytest.skip("Firefox is not on the path")
    folder = tmp_path_factory.mktemp("firefox")
    driver = Marionette(bin=program, port=0, headless=True, workspace=folder, gecko_log=str(folder / "log"))
    driver.start_session()
    driver.set_window_rect(width=1200, height=1400)
    yield Firefox(driver)
    driver.quit(in_app=False)
    driver.cleanup()


@pytest.fixture(scope="module")
def folder(template, tmp_path_factory):
    folder = template("sioux-falls", tmp_path_factory.mktemp("pages") / "Sioux Fallé")
    add_scenario(folder, "wider", "UPDATE links SET capacity_ab = capacity_ab * 2 WHERE link_id = 29")
    aeq_cmm.run_scenarios(folder, ["root", "wider"])
    return folder


def test_a_comparison_answers_the_mouse_and_the_keyboard_and_prints(folder, firefox, tmp_path):
    comparison = aeq_cmm.compare(folder, "base", "wider:base")
    firefox.open(aeq_cmm.write_report(comparison, tmp_path / "page.html"))
    picture = firefox.picture("#map")
    assert min(pixels_of(GAIN, picture), pixels_of(LOSS, picture)) > 1000

    x, y = firefox.evaluate(f"({LINK})(29)")
    mouse = firefox.driver.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})
    mouse.pointer_move(round(x), round(y)).click().perform()
    flow = comparison.a.links.set_index("link_id").flow[29]
    assert f"{flow:,.0f} vehicles in the period" in firefox.answer("Who uses it")

    firefox["#words"].send_keys("1 to 20" + Keys.ENTER)
    assert "Total, mean" in firefox.answer("From zone 1 to zone 20")
    assert firefox.evaluate("document.activeElement.tagName") == "H3"
    firefox.driver.actions.sequence("key", "keyboard").send_keys(Keys.ESCAPE).perform()
    assert not firefox["#answer"].text

    firefox.driver._send_message("WebDriver:Print", {"orientation": "landscape"})
    assert firefox.evaluate("document.getElementById('printed').width") > 2000


def test_back_returns_to_the_last_answer(folder, firefox, tmp_path):
    firefox.open(aeq_cmm.write_map(aeq_cmm.load_result(folder, "base"), tmp_path)[-1])
    for words, title in (("link 29", "Link 29 AB"), ("zone 5", "Zone 5")):
        firefox["#words"].clear()
        firefox["#words"].send_keys(words + Keys.ENTER)
        firefox.answer(title)
        firefox.wait_for(f"location.hash.startsWith('#{words.replace(' ', '=')}')")
    firefox.evaluate("history.back()")
    assert "Zone 5" not in firefox.answer("Link 29 AB")


def test_the_worst_count_leads_to_the_map(folder, firefox):
    (folder / "counts.csv").write_text("link_id,count\n2,8000\n29,30000\n")
    cli("validate", folder, "base", folder / "counts.csv", "--period", "hour")
    firefox.open(folder / "reports" / "base_against_counts.html")
    firefox["#worst button"].click()
    assert "Counted: 30,000 vehicles" in firefox.answer("Count on 29 AB")
