"""The report as a reader meets it: opened from disk in a browser."""

import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from support.reports import HOSTILE
from support.workflow import need

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("report")]

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1280,800"
)


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    need(chromium and driver, "chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def column(table, heading):
    index = [each.text for each in table.find_elements(By.TAG_NAME, "th")].index(heading)
    return [float(cell.text) for cell in table.find_elements(By.CSS_SELECTOR, f"td:nth-child({index + 1})")]


def test_a_reader_sorts_the_candidates_and_opens_one(browser, complete):
    browser.get((complete / "report/index.html").as_uri())
    fold = browser.execute_script("return innerHeight")
    cards = browser.find_elements(By.CLASS_NAME, "card")
    assert len(cards) == 3 and all(card.rect["y"] + card.rect["height"] < fold for card in cards)
    assert browser.find_element(By.CSS_SELECTOR, "nav strong").text == HOSTILE

    browser.find_element(By.LINK_TEXT, "Candidates").click()
    table = browser.find_element(By.CSS_SELECTOR, "table.sortable")
    scores = column(table, "Score")
    assert len(scores) > 1 and scores == sorted(scores, reverse=True)
    for expected in (scores[::-1], scores):
        table.find_element(By.XPATH, ".//button[.='Score']").click()
        assert column(table, "Score") == expected

    link = table.find_element(By.TAG_NAME, "a")
    name = link.text
    link.click()
    assert browser.find_element(By.TAG_NAME, "h1").text == f"Candidate {name}"
    card = browser.find_elements(By.CLASS_NAME, "card")[1]
    assert "If it is a signal" in card.text and card.rect["y"] + card.rect["height"] < fold
    for figure in ("posterior", "sky"):
        image = browser.find_element(By.CSS_SELECTOR, f"img[src$='-{figure}.png']")
        assert image.get_property("naturalWidth") > 500 and image.is_displayed()


def test_no_page_has_an_error_a_broken_image_or_a_remote_request(browser, complete):
    browser.get_log("performance")
    for page in (complete / "report").glob("*.html"):
        browser.get(page.as_uri())
        assert browser.execute_script("return [...document.images].every(each => each.naturalWidth > 0)"), (
            page
        )
        assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth"), page
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        each["params"]["request"]["url"] for each in events if each["method"] == "Network.requestWillBeSent"
    }
    assert len(asked) > 20 and all(url.startswith(((complete / "report").as_uri(), "data:")) for url in asked)
