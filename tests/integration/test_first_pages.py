"""The README and the tutorial work as they are written. tests/support/reader.py says how a page is read."""

import shutil

import psutil
import pytest

from support import require
from support.containers import shell
from support.installs import clone
from support.live import mosquitto
from support.reader import reader_in

PAGES = "README.md", "docs/start/tutorial.md"
NOT_RUN = {
    "make test": "it is the test suite, which .ci/run starts by this very command",
}


@pytest.mark.install
def test_a_reader_follows_the_readme_and_then_the_tutorial_in_a_fresh_clone(tmp_path, tmp_path_factory):
    mosquitto()
    for program in ("bash", "git", "make"):
        require(shutil.which(program), program)
    with reader_in(clone(tmp_path), tmp_path_factory.mktemp("logs"), NOT_RUN) as reader:
        for page in PAGES:
            reader.follow((tmp_path / page).read_text(encoding="utf-8"))
    assert sorted(shell("git", "status", "--short", cwd=tmp_path).splitlines()) == sorted(
        f"?? {name}" for name in reader.saved
    )


@pytest.fixture
def follow(tmp_path, tmp_path_factory):
    require(shutil.which("bash"), "bash")

    def follow(page, patience=60):
        with reader_in(tmp_path, tmp_path_factory.mktemp("logs"), NOT_RUN, patience) as reader:
            reader.follow(f'```sh\nln -s "$PYTHON" python\nPATH="$PWD:$PATH"\n```\n\n{page}')

    return follow


def test_the_reader_does_all_that_a_page_says(follow, tmp_path):
    follow("""
```sh
mkdir runs && cd runs
export WORD=two
cat > words <<END
one   $WORD three
END
make test    # Not run.
cat \\
    words
```
```text
one two ...
```
```python
# wait.py
import pathlib, time
try:
    print("waiting")
    while True:
        time.sleep(0.01)
except KeyboardInterrupt:
    pathlib.Path("interrupted").touch()
```
```sh
python wait.py    # until Ctrl-C
```
<!-- prints: waiting -->
Press
Ctrl-C.
```python
open("interrupted").close()
open("seen", "w").close()
```
""")
    assert (tmp_path / "runs/seen").exists()


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```sh\ntrue\nfalse && true\n```", "failed: false"),
        ("1. An item:\n\n   ```sh\n   false\n   ```", "failed: false"),
        ("```sh\necho 'open\n```", "unfinished command"),
        ("```python\nsteer()\n```", "traceback"),
        ("```sh\necho 18.5\n```\n\n```text\n18\n```", "not printed: 18"),
        ("```sh\necho a; echo b\n```\n<!-- prints:\nb\na\n-->", "not printed: a"),
        ("```sh\ntrue    # until Ctrl-C\n```", "ended before Ctrl-C"),
        ("Open `runs/paper.png`.", "there is no runs/paper.png"),
        ("```console\n$ true\n```", "cannot follow"),
    ],
)
def test_the_reader_notices_a_page_that_is_wrong(follow, page, complaint):
    with pytest.raises(AssertionError, match=complaint):
        follow(page)


def test_the_reader_notices_and_ends_a_process_that_is_left_behind(follow, tmp_path):
    with pytest.raises(AssertionError, match="left running"):
        follow("```sh\nsleep 600 & echo $! > pid\n```", patience=0.2)
    pid = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
