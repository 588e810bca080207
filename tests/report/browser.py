"""A page as a real browser draws it."""

import html
import json
import os
import re
import subprocess

# Run in the browser: what was drawn, and where.
MEASURE = """<script>
const drawn = [...document.querySelectorAll("figure.BE .curve, .strip path")].map(path => path.getBBox());
document.body.textContent = JSON.stringify({
  top: ["h1", "h2"].map(tag => document.querySelector(tag).getBoundingClientRect().top),
  widths: drawn.map(box => box.width),
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  foreign: document.querySelectorAll("img, script").length - 1,
  text: document.body.innerText,
});
</script>"""


def render(page, chromium, folder):
    # Without its policy the page would run whatever had slipped in, and runs the measuring script.
    probe = folder / "probe.html"
    probe.write_text(re.sub("<meta http-equiv[^>]*>", "", page) + MEASURE)
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [chromium, *flags, f"--user-data-dir={folder}/profile", "--dump-dom", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    return json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
