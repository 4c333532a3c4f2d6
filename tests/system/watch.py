"""Uses a live page as a teacher would, then interrupts its run, and prints what it saw as JSON."""

import json
import os
import signal
import sys
from urllib.parse import urlsplit

import chromium
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

# Only ends a test that has already failed.
PATIENCE_SECONDS = 300
SLIDER = "link.rs1-ms.snr_db"
STATE = f"""
const count = document.querySelector("[data-retransmissions]");
const slider = document.getElementsByName("{SLIDER}")[0];
return count && !slider.disabled && {{
  retransmissions: Number(count.dataset.retransmissions),
  snr: slider.parentElement.querySelector("output").textContent,
}};
"""
PICTURES = "return [...document.querySelectorAll('[role=img]')].map(it => it.ariaLabel)"
ARROWS = "return [...document.querySelectorAll('.arrow')].map(({dataset: it}) => [it.from, it.to, it.arrived])"


def main(address, process):
    with chromium.start() as browser:
        run = browser.execute_script

        def until(holds):
            return WebDriverWait(browser, PATIENCE_SECONDS).until(lambda _: holds())

        browser.set_window_size(1440, 900)
        browser.get("about:blank")
        browser.get_log("performance")
        browser.get(address)
        until(lambda: "Delay" in run(PICTURES))
        seen = {"before": until(lambda: run(STATE))}
        browser.find_element(By.NAME, SLIDER).send_keys(Keys.LEFT * 16)
        until(lambda: run(STATE)["retransmissions"] >= 10 and run(ARROWS))
        seen["after"] = run(STATE)
        browser.refresh()
        seen["reloaded"] = until(lambda: run(STATE))
        until(lambda: "Constellation" in run(PICTURES))
        seen |= {"pictures": run(PICTURES), "arrows": run(ARROWS)}
        browser.set_window_size(390, 800)
        seen["overflow"] = run("return document.body.scrollWidth - innerWidth")
        seen["console"] = browser.get_log("browser")
        events = [json.loads(it["message"])["message"] for it in browser.get_log("performance")]
        requests = [it["params"]["request"] for it in events if it["method"] == "Network.requestWillBeSent"]
        seen["hosts"] = sorted({urlsplit(it["url"]).netloc for it in requests} - {""})
        os.kill(process, signal.SIGINT)
        until(lambda: "The run has ended" in browser.find_element(By.ID, "clock").text)
    print(json.dumps(seen))


main(sys.argv[1], int(sys.argv[2]))
