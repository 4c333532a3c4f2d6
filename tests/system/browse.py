"""Opens a page in headless Chromium, picks every packet, and prints what it saw as JSON."""

import json
import sys
from pathlib import Path

import chromium
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

SHOWN_LADDER = """
const shown = [...document.querySelectorAll("[data-sn]")].filter(it => it.checkVisibility());
return shown.map(ladder => ({
  sn: Number(ladder.dataset.sn),
  arrows: [...ladder.querySelectorAll(".arrow")].map(it => ({
    ...it.dataset, label: it.querySelector(".label").textContent,
  })),
}));
"""


def main(path):
    with chromium.start() as browser:
        browser.set_window_size(390, 800)
        browser.get("about:blank")
        browser.get_log("performance")
        browser.get(Path(path).resolve().as_uri())
        packets = []
        for picker in map(Select, browser.find_elements(By.ID, "packet")):
            for index, option in enumerate(picker.options):
                picker.select_by_index(index)
                packets.append({"name": option.text, "shown": browser.execute_script(SHOWN_LADDER)})
        events = [json.loads(it["message"])["message"] for it in browser.get_log("performance")]
        requests = [it["params"] for it in events if it["method"] == "Network.requestWillBeSent"]
        seen = {
            "packets": packets,
            "headings": [it.text for it in browser.find_elements(By.TAG_NAME, "h2")],
            "text": browser.execute_script("return document.body.textContent"),
            "images": len(browser.find_elements(By.TAG_NAME, "img")),
            "overflow": browser.execute_script("return document.body.scrollWidth - innerWidth"),
            "requests": [it["request"]["url"] for it in requests],
            "console": browser.get_log("browser"),
        }
    print(json.dumps(seen))


main(sys.argv[1])
