"""Statuses written in short, and the survey that they lead to."""

from trustmesh.broker.messages import LinkStatus, Membership, Status
from trustmesh.broker.topics import Topics
from trustmesh.orchestrator.monitor.judgment import Criteria, judge
from trustmesh.orchestrator.monitor.status_board import StatusBoard

TOPICS = Topics("test")
OFFLINE = Status(state="offline")
HOSTILE = [
    '</script><img src=x onerror="alert(1)">',
    "\x1b[2J\x9b31m\r\nagreed",
    'q"} 1\\\n#',
    "\u202eevil",
    "__proto__",
]


def says(active=(), value=1.0, *, keys=(), **states):
    """As in `says("ab", silent="c", excluded="x")`, where a string stands for names of one letter."""
    links = {name: LinkStatus(state=state) for state, names in ({"active": active} | states).items() for name in names}
    fields = {"state": "running", "value": [value], "input": [value], "low": -4.0, "high": 4.0, "links": links}
    return Status(**fields | dict(keys))


def board_of(statuses, orders=()):
    """All heard at time 0. A status may be raw bytes."""
    board = StatusBoard(TOPICS, max_age=5)
    for name, status in statuses.items():
        board.receive(TOPICS.status(name), status if isinstance(status, bytes) else status.encode(), False, 0)
    for name, neighbors in dict(orders).items():
        board.receive(
            TOPICS.membership(name),
            Membership(revision=1, neighbors=list(neighbors), removed=not neighbors).encode(),
            True,
            0,
        )
    return board


def survey_of(statuses, orders=(), **criteria):
    board = board_of(statuses, orders)
    return judge(board.claims(0.5), board.orders, Criteria(**criteria))


def named(survey, standing):
    return "".join(robot.name for robot in survey.robots if robot.standing == standing)
