import tomllib

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from trustmesh.agents.config import ConfigFile, load_config
from trustmesh.broker import Endpoint
from trustmesh.common.errors import InputError
from trustmesh.common.validation import validate, with_key
from trustmesh.orchestrator.deploy.broker_address import BrokerAddress
from trustmesh.orchestrator.live.broker_choice import choose_broker

MISTAKES = {
    "as the url": lambda url: validate(ConfigFile, {"broker": {"url": url}}, "agent.toml"),
    "as the table": lambda url: validate(ConfigFile, {"broker": url}, "agent.toml"),
    "in a list": lambda url: validate(ConfigFile, {"broker": {"url": [url]}}, "agent.toml"),
    "as the mesh": lambda url: validate(ConfigFile, {"broker": {"mesh": url}}, "agent.toml"),
    "beside an override": lambda url: with_key({"broker": url}, "broker.mesh", "m"),
    "as --broker": lambda url: choose_broker(url, print),
    "as --host": lambda url: BrokerAddress.from_options([url], None, None, tls=False),
    "in Python": lambda url: ConfigFile(broker={"url": url}),
}


@pytest.mark.parametrize("mistake", MISTAKES.values(), ids=MISTAKES)
@settings(derandomize=True, max_examples=40)
@given(
    scheme=st.sampled_from(["mqtt://", "mqtts://", "ssl://", "wss://", "mqtt:/", ""]),
    inside=st.text("/#?@:[]%'\"\\&=é1", max_size=4),
    padding=st.sampled_from([0, 80]),
)
def test_no_error_shows_the_password_of_a_url(mistake, scheme, inside, padding):
    with pytest.raises((InputError, ValidationError)) as error:
        mistake(f"{scheme}user:hunter{inside}{'x' * padding}two@host:1883")
    assert "hunter" not in str(error.value)
    assert "two@" not in str(error.value)


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("mqtt://a:1,mqtts://b:2, mqtt://a:1", ["mqtt://a:1", "mqtts://b:2"]),
        ("ws://a:1/x,y,ws://b:2/x,y", ["ws://a:1/x,y", "ws://b:2/x,y"]),
    ],
)
def test_commas_between_urls_part_the_nodes_of_a_broker(text, nodes):
    assert [login.url for login in choose_broker(text, print)] == nodes


@pytest.mark.parametrize(
    "text",
    ['[[broker]]\npassword = "hunter2"', 'broker.url = "mqtt://user:hunter2"', "broker.key_password = 12345"],
)
def test_nor_of_a_file_in_another_shape(text):
    with pytest.raises(InputError) as error:
        validate(ConfigFile, tomllib.loads(text), "agent.toml")
    assert "hunter" not in str(error.value)
    assert "12345" not in str(error.value)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"url": "ssl://host"}, "for ssl:// write mqtts://"),
        ({"url": "mqtt://a..b"}, "should look like"),
        ({"url": "mqtt://host:99999"}, "should look like"),
        ({"topic_prefix": "acme/#"}, "no \\+, #"),
        ({"topic_prefix": "acme\ntopic write x"}, "should be levels"),
        ({"cert_file": "a.pem"}, "needs TLS"),
        ({"url": "wss://host", "key_file": "a.key"}, "needs cert_file"),
    ],
)
def test_a_bad_setting_is_explained(keys, cause):
    with pytest.raises(InputError, match=cause):
        validate(Endpoint, keys, "agent.toml")


def test_topics_are_as_released_unless_a_setting_changes_them():
    assert Endpoint().topics.value("rover.1/é") == "trustmesh/default/value/rover.1%2F%C3%A9"
    changed = Endpoint(topic_prefix="acme/v1.2/", escape_dots=True).topics
    assert changed.value("rover.1") == "acme/v1.2/trustmesh/default/value/rover%2E1"
    assert changed.value("rover%2E1") != changed.value("rover.1")


def test_files_lie_beside_the_config_and_variables_keep_their_type(tmp_path, monkeypatch):
    table = {"broker": {"url": "wss://host", "cert_file": "a.pem", "key_file": "a.key", "allow_open": False}}
    (tmp_path / "agent.toml").write_text(tomli_w.dumps(table))
    monkeypatch.setenv("TRUSTMESH_BROKER__ALLOW_OPEN", "true")
    monkeypatch.setenv("TRUSTMESH_BROKER__CLIENT_ID", "7")
    login = load_config(ConfigFile, tmp_path / "agent.toml").broker
    assert (login.cert_file, login.key_file) == (str(tmp_path / "a.pem"), str(tmp_path / "a.key"))
    assert (login.allow_open, login.client_id, login.port) == (True, "7", 443)
