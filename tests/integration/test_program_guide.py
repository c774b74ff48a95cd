"""The programs of docs/fleet/program.md run as they are written, on the fleet that the page makes."""

import re
import subprocess
import sys

from support import ROOT, trustmesh, wait_until
from support.live import mosquitto
from support.local_fleet import up
from trustmesh.broker.local import free_port

PAGE = ROOT / "docs/fleet/program.md"


def test_each_program_prints_the_fleets_value(tmp_path):
    mosquitto()
    text = PAGE.read_text(encoding="utf-8")
    new, start = (line.split() for line in re.search(r"(?s)```sh\n(.*?)```", text)[1].splitlines())
    *programs, _the_test = re.findall(r"(?s)```python\n(.*?)```", text)
    printed = [r"\d+ 21\.\d+ \(\)", r"\d+ \[1\.5\d*\] \['attic', 'hall'\]", r"\[(18\.0|17\.99)\d*\]"]
    trustmesh(*new[1:], f"--port={free_port()}", cwd=tmp_path)
    with up(tmp_path, *start[3:]):
        for program, line in zip(programs, printed, strict=True):
            runs_until_it_prints(program, line, tmp_path)


def runs_until_it_prints(program, line, folder):
    output = folder / "output.txt"
    with (
        output.open("w") as file,
        subprocess.Popen([sys.executable, "-uc", program], cwd=folder, stdout=file) as process,
    ):
        try:
            wait_until(lambda: process.poll() is not None or re.search(f"(?m)^{line}$", output.read_text()))
            assert process.poll() is None
        finally:
            process.kill()
