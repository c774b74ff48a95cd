"""A reader who follows a page of the manual, and does exactly what it says.

| The page has | The reader |
|---|---|
| an `sh` block | runs each command, which must succeed. Variables and the working folder carry over. |
| a command whose comment says "until Ctrl-C" | leaves it running, and opens the address that it prints |
| a block whose first line is like `# robot.py` | saves it under that name |
| another `python` block | runs it |
| a `text` block, or a `<!-- prints: LINES -->` comment | expects these lines, in order, from the last block that ran |
| a path in `runs/` or `fleet/`, as code in a paragraph | expects it to exist |
| a paragraph that says "Press Ctrl-C", or its end | interrupts all that is running |

In expected lines, `...` stands for any text, and the amount of white space does not matter. Any other kind of block
is an error, so that none goes untested.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from support import wait_until

_PIECE = re.compile(
    r"^ *```(?P<language>\w*)[^\n]*\n(?P<block>.*?)^ *```$"
    r"|<!--(?P<comment>.*?)-->"
    r"|(?P<prose>(?:(?!<!--| *```)[^\n]+\n?)+)",
    re.MULTILINE | re.DOTALL,
)
_FILE_NAME = re.compile(r"# ([\w-]+\.\w+)\n")
_ENDLESS = re.compile(r"#.*until Ctrl-C")
_REPEATABLE = "trustmesh status"  # It changes nothing, and what it shows takes some rounds to settle.
_MARK = "READER_LOGS"  # Every process that the reader starts inherits this variable, even if it leaves its session.
_NOT_INHERITED = ("ARGS", "COLUMNS", "MAKEFLAGS", "MAKELEVEL", "MFLAGS", "PYTHONPATH", "VIRTUAL_ENV")


def commands_in(block):
    """A command goes on over several lines for as long as bash finds it unfinished."""
    command = ""
    for line in block.splitlines(keepends=True):
        command += line
        unfinished = subprocess.run(["bash", "-n"], input=command, capture_output=True, text=True).stderr
        if not unfinished and not line.endswith("\\\n"):
            if command.strip():
                yield command.strip()
            command = ""
    assert not command, f"unfinished command: {command}"


def first_missing(expected, printed):
    """The first of the `expected` lines that `printed` does not have in its turn, or None."""
    lines = (" ".join(line.split()) for line in printed.splitlines())
    for wanted in filter(str.strip, expected.splitlines()):
        pattern = ".*".join(map(re.escape, " ".join(wanted.split()).split("...")))
        if not any(re.fullmatch(pattern, line) for line in lines):
            return wanted
    return None


def _heed_ctrl_c():
    """A test that was started in the background of a shell has inherited an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Command:
    """It has a process group of its own, as in a terminal."""

    def __init__(self, text, script, log, variables):
        self.text, self._log = text, log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                ["bash", "-e", "-o", "pipefail", "-c", script],
                cwd=variables["PWD"],
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
                preexec_fn=_heed_ctrl_c,
            )

    @property
    def printed(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def check_running(self):
        assert self.process.poll() is None, f"ended before Ctrl-C: {self.text}"

    def finish(self, timeout):
        self.process.wait(timeout)
        assert "Traceback" not in self.printed, f"printed a traceback: {self.text}"


class Reader:
    def __init__(self, folder, logs, not_run, patience):
        self._folder, self._logs, self._not_run, self._patience = folder, logs, not_run, patience
        self._variables = {}
        self._commands, self._last_block, self._running = [], [], []
        self.saved = []

    def follow(self, page):
        """In a new terminal, which knows nothing of the environment that runs the tests."""
        path = [entry for entry in os.get_exec_path() if Path(entry) != Path(sys.prefix, "bin")]
        self._variables = {key: value for key, value in os.environ.items() if key not in _NOT_INHERITED} | {
            "PATH": os.pathsep.join(path),
            "PWD": str(self._folder),
            "PYTHON": sys.executable,  # What `make` builds its environment from.
            "PYTHONUNBUFFERED": "1",  # As on a terminal.
            _MARK: str(self._logs),
        }
        for piece in _PIECE.finditer(page):
            if piece["block"] is not None:
                self._use_block(piece["language"], piece["block"])
            elif piece["prose"]:
                self._read_prose(" ".join(piece["prose"].split()))
            elif (comment := piece["comment"].strip()).startswith("prints:"):
                self._expect(comment.removeprefix("prints:"))
        self._press_ctrl_c()

    def transcript(self):
        return "\n".join(f"$ {command.text}\n{command.printed[-3000:]}" for command in self._commands)

    def kill_all(self):
        def none_is_left():
            for process in (left := self._processes()):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            return not left

        # An interrupted run removes its scratch folder, and a killed one cannot.
        for command in self._commands:
            if command.process.poll() is None:
                os.killpg(command.process.pid, signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    command.process.wait(self._patience)
        wait_until(none_is_left)
        for command in self._commands:
            command.process.wait()

    def _use_block(self, language, block):
        if named := _FILE_NAME.match(block):
            Path(self._variables["PWD"], named[1]).write_text(block, encoding="utf-8")
            self.saved.append(named[1])
        elif language == "sh":
            wanted = [text for text in commands_in(block) if text.split("#")[0].strip() not in self._not_run]
            self._last_block = [self._leave_running(it) if _ENDLESS.search(it) else self._run(it) for it in wanted]
        elif language == "python":
            self._last_block = [self._run(f"python -c {shlex.quote(block)}")]
        else:
            assert language == "text", f"cannot follow a block of the kind {language!r}:\n{block}"
            self._expect(block)

    def _read_prose(self, paragraph):
        for path in re.findall(r"`((?:runs|fleet)/[^`\s]*)`", paragraph):
            assert Path(self._variables["PWD"], path).exists(), f"there is no {path}"
        if "Press Ctrl-C" in paragraph:
            self._press_ctrl_c()

    def _start(self, text, script):
        self._commands.append(Command(text, script, self._logs / f"{len(self._commands)}.log", self._variables))
        return self._commands[-1]

    def _run(self, text):
        after = self._logs / "variables"
        command = self._start(text, f"{text}\n(exit $?)\nenv -0 > {shlex.quote(str(after))}")
        command.finish(timeout=1500)
        assert command.process.returncode == 0, f"failed: {text}"
        self._variables = dict(entry.split("=", 1) for entry in os.fsdecode(after.read_bytes()).split("\0")[:-1])
        return command

    def _leave_running(self, text):
        """A Python program is ready once it prints anything, and a trustmesh command once its page is up."""
        self._running.append(command := self._start(text, text))
        is_program = Path(text.split()[0]).name == "python"

        def ready():
            command.check_running()
            return re.search(r"\n" if is_program else r"Watch the \w+ at (\S+)\s", command.printed)

        sign = wait_until(ready, self._patience)
        if not is_program:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(sign[1], timeout=60) as page:
                assert b"<canvas" in page.read(), f"no dashboard at {sign[1]}"
        return command

    def _expect(self, expected):
        assert self._last_block, f"no command could print:\n{expected}"
        repeats = self._last_block[-1].text.startswith(_REPEATABLE)
        may_change = repeats or any(command in self._running for command in self._last_block)

        def missing():
            return first_missing(expected, "\n".join(command.printed for command in self._last_block))

        def is_decided():
            if not missing() or not may_change or any(it.process.poll() is not None for it in self._running):
                return True
            if repeats:
                self._last_block[-1] = self._run(self._last_block[-1].text)
            return False

        with suppress(AssertionError):  # The line that is missing says more than the timeout.
            wait_until(is_decided, self._patience)
        assert not missing(), f"not printed: {missing()}"

    def _press_ctrl_c(self):
        while self._running:
            (command := self._running.pop()).check_running()
            os.killpg(command.process.pid, signal.SIGINT)
            command.finish(self._patience)
        with suppress(AssertionError):
            wait_until(lambda: not self._processes(), self._patience)
        assert not (left := self._processes()), f"left running: {left}"

    def _processes(self):
        everyone = psutil.process_iter(["environ"])
        return [process for process in everyone if (process.info["environ"] or {}).get(_MARK) == str(self._logs)]


@contextmanager
def reader_in(folder, logs, not_run=(), patience=120):
    """It passes over the commands in `not_run`, and waits `patience` seconds for what a page promises."""
    reader = Reader(folder, logs, not_run, patience)
    try:
        yield reader
    finally:
        reader.kill_all()
        print(reader.transcript())  # pytest shows it after a failure.
