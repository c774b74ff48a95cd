"""The reference names all that an agent can report, and its example of accusations is true."""

import ast
import inspect
import re

import pytest

from support import ROOT
from support.statuses import named, says, survey_of
from trustmesh.agents.protocol import shared_settings
from trustmesh.agents.protocol.peer import LinkState
from trustmesh.broker.messages import Shape, SharedSettings, Value
from trustmesh.common.troubles import Code

REFERENCE = ROOT / "docs/reference"


def table(page, heading):
    """The rows of the first table under a heading, as lists of cells."""
    section = (REFERENCE / page).read_text(encoding="utf-8").split(f"# {heading}\n")[1]
    lines = re.search(r"(?m)(^\|.*\n)+", section)[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]


def quoted(cell):
    return re.findall("`(.*?)`", cell)


@pytest.mark.parametrize(
    ("page", "heading", "names"), [("troubles.md", "Codes", Code), ("agent.md", "Link states", LinkState)]
)
def test_every_name_is_listed_in_the_order_of_the_code(page, heading, names):
    assert [row[0] for row in table(page, heading)] == [f"`{name}`" for name in names]


def test_every_cause_of_a_mismatch_is_listed():
    """The causes are taken to be the fields of a message that the comparison reads, and the keys that it reports."""
    nodes = list(ast.walk(ast.parse(inspect.getsource(shared_settings))))
    fields = {*Value.model_fields, *SharedSettings.model_fields, *Shape.model_fields} - {"settings"}
    compared = fields & {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    keys = [node.args[0] for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) == "_differs"]
    reported = {key.value for key in keys if isinstance(key, ast.Constant)}
    rows = table("troubles.md", "Causes of `mismatched`")
    assert {field for *_, cell in rows for field in quoted(cell)} == compared
    assert reported
    assert reported <= {cause for cause, *_ in rows}


def test_the_example_of_accusations_ends_as_it_says():
    reports = {
        "they exclude nobody": lambda others: says(others, one_way="ab"),
        "each excludes all four others": lambda others: says(excluded="ab" + others),
        "they accept each other, and exclude `a` and `b`": lambda others: says(others, excluded="ab"),
    }
    honest = {"a": says("b", excluded="xyz"), "b": says("a", excluded="xyz")}
    for report, option, members, verdict in table("status.md", "An example"):
        liars = {name: reports[report]("xyz".replace(name, "")) for name in "xyz"}
        survey = survey_of(honest | liars, trusted=re.findall(r"--trust (\w+)", option))
        assert [*named(survey, "member"), survey.verdict] == quoted(members + verdict), report
