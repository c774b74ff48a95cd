"""A program written against any release still finds its names, arguments, flags and routes. See `surface.py`."""

import ast
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from trustmesh.orchestrator import Recording

HERE = Path(__file__).parent
CALL = re.compile(r"(?!a subclass)([\w. -]+)\((.*)\)")


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "surface.py"))["surface"]()


def parameters(text):
    """The names that go by position, those that go by keyword, each one's default, and the starred ones."""
    listed = ast.parse(f"lambda {text}: 0", mode="eval").body.args
    positional = [*listed.posonlyargs, *listed.args]
    defaults = [None] * (len(positional) - len(listed.defaults)) + listed.defaults + listed.kw_defaults
    return (
        [it.arg for it in positional],
        {it.arg for it in [*listed.args, *listed.kwonlyargs]},
        {it.arg: node and ast.unparse(node) for it, node in zip(positional + listed.kwonlyargs, defaults, strict=True)},
        {stars for stars, it in (("*", listed.vararg), ("**", listed.kwarg)) if it},
    )


def takes_every_call(now, then):
    order, keywords, defaults, starred = parameters(now)
    old_order, old_keywords, old_defaults, old_starred = parameters(then)
    return (
        (order if "*" in old_starred else order[: len(old_order)]) == old_order
        and keywords >= old_keywords
        and starred >= old_starred
        and all(defaults[name] == default for name, default in old_defaults.items() if default)
        and all(default or name in old_defaults for name, default in defaults.items())
    )


def keeps(now, then):
    if old := CALL.fullmatch(then):
        new = CALL.fullmatch(now)
        if then.startswith("trustmesh ") and "*" in then and "*" not in now:  # Its flags have lines of their own.
            return keeps(now, re.sub(r"(, )?\*.*", ")", then))
        return bool(new and new[1] == old[1] and takes_every_call(new[2], old[2]))
    name, has, members = then.partition(" has ")
    if has and now.startswith(name + has):
        return set(members.split(", ")) <= set(now.removeprefix(name + has).split(", "))
    return now == then


@pytest.mark.parametrize("release", sorted(HERE.glob("files/*/")), ids=lambda folder: folder.name)
def test_all_that_a_release_offered_is_still_there(today, release):
    released = (release / "surface.txt").read_text(encoding="utf-8").splitlines()
    broken = [then for then in released if then not in today and not any(keeps(now, then) for now in today)]
    assert released and not broken, "\n".join(["no longer true:", *broken])


@pytest.mark.parametrize(
    ("then", "now", "kept"),
    [
        ("f(a, *, b=1)", "f(a, b=1, c=2, *, d=3)", True),
        ("f(a)", "f(a=1)", True),
        ("f(a)", "f(a, *, b)", False),
        ("f(a)", "f(b)", False),
        ("f(a)", "f(a, /)", False),
        ("f(a)", "f(*, a)", False),
        ("f(a)", "async f(a)", False),
        ("f(a, b)", "f(b, a)", False),
        ("f(a=1)", "f(a=2)", False),
        ("f(a=None)", "f(a)", False),
        ("f(*, a=1)", "f()", False),
        ("f(*a)", "f(b=1, *a)", False),
        ("f(**keys)", "f()", False),
        ("trustmesh f(a, *, b)", "trustmesh f(a)", True),
        ("trustmesh f(a, *, b)", "trustmesh f(a, *, c)", False),
        ("trustmesh f(a, *, b)", "trustmesh f(c)", False),
        ("A has b", "A has a, b", True),
        ("A has a, b", "A has a", False),
        ("A unpacks into a", "A unpacks into a, b", False),
        ("a subclass of A must define f(self)", "a subclass of A must define f(self, b=1)", False),
    ],
)
def test_only_additions_pass(then, now, kept):
    assert keeps(now, then) == kept


def test_a_recording_with_one_nominal_value_has_it_in_every_round():
    others = dict.fromkeys(["malicious", "attacking", "observer", "neighbor", "scores", "trusted"], np.zeros(0))
    recording = Recording(values=np.zeros((3, 4, 2)), nominal=np.array([1.0, 2.0]), **others)
    assert recording.nominals.tolist() == [[1, 2]] * 3
