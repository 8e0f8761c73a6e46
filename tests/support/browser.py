"""Real Chromium, driven through ChromeDriver."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

PHONE, DESKTOP = 360, 1200
QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"


class Browser:
    def __init__(self, driver):
        self.driver = driver
        self.run = driver.execute_script

    def open(self, url, width=DESKTOP, scheme="light"):
        self.resize(width, 900)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        self.driver.get("about:blank")
        self.errors()
        self.driver.get(url)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """Read in one step, so that a page which refreshes itself cannot change midway."""
        return self.run("return [...document.querySelectorAll(arguments[0])].map(e => e.textContent.trim())", selector)

    def wait_for(self, condition):
        return WebDriverWait(self.driver, 60, 0.05).until(lambda _: condition())

    def errors(self):
        """What the console complained of since the last call: script errors, bad drawing, blocked or failed loads."""
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]

    def overflows(self):
        return self.run("return document.documentElement.scrollWidth > innerWidth")

    def is_dark(self):
        colour = self.run("return getComputedStyle(document.body).backgroundColor.match(/\\d+/g).map(Number)")
        return max(colour[:3]) < 64

    def drawn_widths(self, selector):
        """How many pixels wide each matching part of a chart is."""
        return self.run("return [...document.querySelectorAll(arguments[0])].map(e => e.getBBox().width)", selector)


@contextmanager
def chromium():
    """Skips the test where Chromium is not installed."""
    program, driver_program = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (program and driver_program):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*QUIET.split(), "--disable-component-update", "--hide-scrollbars", *["--no-sandbox"] * as_root]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver_program)) as driver:
        yield Browser(driver)
