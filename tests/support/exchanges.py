"""Rounds for an update that runs free, without an agent around it."""

import numpy as np

from trustmesh.consensus import Exchange
from trustmesh.consensus.settings import ValueRange
from trustmesh.consensus.updates import Contact

RANGE = ValueRange(-4, 4)


def step(update, values, received, offers, heard=True, trusted=True, cleared=True):
    heard, trusted, cleared = (np.full(len(received), flag) for flag in (heard, trusted, cleared))
    exchange = Exchange(1, values, received, heard, trusted, None)
    exchange.contact = Contact(offers, cleared, RANGE)
    return update.step(exchange)
