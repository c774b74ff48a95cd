"""Rounds for an update that runs free, without an agent around it."""

import numpy as np

from trustmesh.consensus import Exchange
from trustmesh.consensus.settings import ValueRange
from trustmesh.consensus.updates import Contact

RANGE = ValueRange(-4, 4)


def step(update, values, received, offers, heard=True, trusted=True, cleared=True):
    heard, trusted, cleared, admitted = (np.full(len(received), flag) for flag in (heard, trusted, cleared, True))
    exchange = Exchange(update.protocol.start, values, received, heard, trusted, None)
    exchange.contact = Contact(offers, admitted, cleared, True, RANGE)
    return update.step(exchange)
