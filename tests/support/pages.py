"""The dashboard and the report, used as a person uses them."""

import re
import signal
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
from playwright.sync_api import expect

from support import TRUSTMESH, settings, wait_until
from support.live import TINY

expect.set_options(timeout=60_000)

_HOVER_EVERYWHERE = """(canvas, name) => {
  const box = canvas.getBoundingClientRect(), hits = [];
  for (let clientX = box.left; clientX < box.right; clientX += 16) {
    for (let clientY = box.top; clientY < box.bottom; clientY += 16) {
      canvas.dispatchEvent(new MouseEvent("mousemove", { clientX, clientY }));
      if (canvas.title === name) hits.push([clientX, clientY]);
    }
  }
  return hits;
}"""


def find_agent(page, name):
    """Where the agent is in the picture, going by its tooltip."""
    return np.mean(wait_until(lambda: page.locator("#network").evaluate(_HOVER_EVERYWHERE, name)), axis=0)


def click_agent(page, name):
    page.mouse.click(*find_agent(page, name))
    expect(page.locator("#agent option:checked")).to_have_text(name)


def pixels(page, canvas, color):
    """How many pixels of a canvas are near an (r, g, b) color."""
    return page.locator(canvas).evaluate(
        """(canvas, color) => {
          const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
          let near = 0;
          for (let at = 0; at < data.length; at += 4) {
            near += data[at + 3] > 100 && color.every((part, channel) => Math.abs(data[at + channel] - part) < 12);
          }
          return near;
        }""",
        list(color),
    )


@contextmanager
def dashboard_run(folder, changes, *arguments):
    """`trustmesh run --dashboard` on a small network and a free port."""
    terminal, out = folder / "terminal.txt", folder / "out"
    command = [*TRUSTMESH, "run", "--dashboard", "--dashboard-port=0", f"--out={out}", *settings(TINY | changes)]
    with (
        terminal.open("w") as printed,
        subprocess.Popen([*command, *arguments], stdout=printed, stderr=printed) as process,
    ):

        def press_ctrl_c():
            process.send_signal(signal.SIGINT)
            return process.wait(30)

        try:
            url = wait_until(lambda: re.search(r"Watch the run at (\S+)\n", terminal.read_text()))[1]
            yield SimpleNamespace(url=url, out=out, printed=terminal.read_text, press_ctrl_c=press_ctrl_c)
        finally:
            process.terminate()
    assert "Traceback" not in terminal.read_text(), terminal.read_text()
