"""Settings that must match are compared, and a mismatch is named at both ends."""

import pytest

from support.virtual import Virtual, config


def mismatched(update, keys):
    fleet = Virtual(update)
    fleet["d"].config = config("d", **{"update": update} | keys)
    return fleet.started(80)


@pytest.mark.parametrize(
    ("update", "keys", "named"),
    [
        ("flow", {"update": "refund"}, "update = "),
        ("flow", {"high": 5.0, "value": 4.5}, "range = "),
        ("flow", {"value": [1.0, 2.0]}, "dimensions = "),
        ("flow", {"period": 0.0009, "rounds": 300}, "period = "),
        ("refund", {"update": "weighted"}, "update = "),
        ("refund", {"update": "flow"}, "update = "),
        ("refund", {"protocol": {"kappa": 10}}, "kappa = "),
        ("refund", {"period": 0.5}, "period = "),
        ("weighted", {"low": -5.0}, "range = "),
    ],
)
def test_a_mismatch_is_named_at_both_ends(update, keys, named):
    fleet = mismatched(update, keys)
    assert any(f"'d' has {named}" in line for line in fleet.log("a"))
    assert any(f"'a' has {named}" in line for line in fleet.log("d"))
    if "rounds" not in keys:
        assert named in fleet["a"].status.note and named in fleet["d"].status.note
    if update == "flow":
        fleet.assert_on(-1, "abc")


@pytest.mark.parametrize("update", ["flow", "weighted"])
def test_kappa_is_not_compared_where_it_does_not_matter(update):
    assert mismatched(update, {"protocol": {"kappa": 10}})["a"].status.note is None


def test_a_robot_whose_range_is_put_right_was_not_banned_meanwhile():
    fleet = mismatched("flow", {"high": 5.0, "value": 4.5})
    fleet["d"].config = config("d", "flow")
    fleet["d"].saves.clear()
    fleet["d"].start()
    fleet.play(100).assert_on(0.2)
    assert any("readmitted 'd': its settings match" in line for line in fleet.log("a"))


def test_a_neighbor_that_flaps_its_settings_can_neither_flood_the_log_nor_keep_its_exclusion_out_of_it():
    fleet = Virtual("flow", {"a": ("x", 0.0)}).started()
    for round in range(1000):
        settings = {"update": "admm" if round % 2 else "flow", "low": -4, "high": 4, "period": 0.1}
        fleet.forge("x", round=round, value=[0], flows={"a": [0]}, settings=settings)
        fleet.play(1)
    assert 30 < len(fleet.log("a")) < 130
    fleet["a"].sensor.framed.add("x")
    fleet.forge("x", round=1000, value=[0], flows={"a": [0]})
    assert any("excluded 'x': its scores are too low" in line for line in fleet.play(620).log("a"))
