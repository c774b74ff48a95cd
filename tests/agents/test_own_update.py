"""A user's own update can run free, as `flow` does."""

import numpy as np
import pytest

from support import ROOT
from support.virtual import RING, Virtual
from trustmesh.consensus import Exchange, Links, Protocol, Update
from trustmesh.consensus.updates import Refund
from trustmesh.orchestrator import load_scenario, simulate


class Gossip(Update):
    """It sends nothing beside its value."""

    runs_free = True

    def step(self, exchange):
        pulls = exchange.received - self.links.spread(exchange.values)
        return exchange.values + self.weighted_sum(pulls, exchange.trusted & exchange.heard, exchange.trusted)


@pytest.fixture(autouse=True)
def rules(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/plugin")
    monkeypatch.syspath_prepend(ROOT / "tests/agents")


def test_a_kind_of_flow_follows_inputs_at_its_own_pace_and_across_a_restart():
    assert Protocol(update="my_rules:Gentle").start == Protocol(update="flow").start
    fleet = Virtual("my_rules:Gentle", b={"period": 0.25}).started(5)
    assert fleet.play(1).values("a")[0] < -2
    fleet["a"].set_input([1.0])
    fleet.play(150).assert_on(1.2, tolerance=1e-6)
    fleet["c"].tell(fleet["c"].machine, fleet["c"].machine.stop)
    fleet["c"].start()
    fleet.play(1).assert_on(1.2, tolerance=1e-6)


def test_an_update_that_sends_nothing_of_its_own_waits_for_nobody():
    fleet = Virtual("test_own_update:Gossip", b={"period": 0.4}).started(150)
    assert np.ptp(fleet.values()) < 1e-6
    assert fleet["a"].machine.participant.round == pytest.approx(150, abs=1)
    assert [(fleet.state(name, RING[name][0][0]), fleet[name].status.troubles) for name in RING] == [("active", [])] * 4


def test_the_simulator_takes_both():
    gentle, gossip = (
        simulate(load_scenario("fleet", {"protocol.update": update, "rounds": 100}))
        for update in ("my_rules:Gentle", "test_own_update:Gossip")
    )
    assert gentle.final["deviation"].max() < 1e-6 and gossip.final["spread"].max() < 1e-6


def test_an_exchange_unpacks_into_six_names():
    assert [*Exchange(*range(6))] == [*range(6)]


def test_a_changed_exchange_keeps_its_contact():
    exchange = Exchange(*range(6))
    exchange.contact = "offers"
    assert (exchange._replace(round=9).round, exchange._replace(round=9).contact) == (9, "offers")


def test_a_kind_of_refund_with_a_step_of_its_own_promises_the_monitor_nothing():
    class Own(Refund):
        def step(self, exchange):
            return super().step(exchange) / 2

    assert Own(Links.of_one_agent(1), Protocol(), np.zeros((1, 1))).own_goal(1) is None


def test_sums_need_lockstep():
    with pytest.raises(ValueError, match="cannot both run free and use sums"):
        type("Both", (Gossip,), {"uses_sums": True})(Links.of_one_agent(1), Protocol(), np.zeros((1, 1)))


def test_a_built_in_rule_saves_what_it_spells_out_and_a_subclass_all_that_is_public():
    class Own(Refund):
        pass

    rules = [kind(Links.of_one_agent(1), Protocol(), np.zeros((1, 1))) for kind in (Refund, Own)]
    for rule in rules:
        rule.added = 1
    assert [list(rule.state()) for rule in rules] == [["initial", "flows"], ["initial", "flows", "added"]]
