"""Connects a `Bridge` to ROS 2. rclpy spins in a thread, and hands each message to the agent's event loop."""

# ROS installs its own packages, so they are no dependency.
# pyright: reportMissingImports=false

import asyncio
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, MultiArrayLayout

from ...common.errors import InputError
from ...common.files import file_in
from ..config import AgentConfig, load_config
from ..service import serve
from ..threads import in_thread
from .bridge import Bridge, Topic

_DEPTH = 10
_SCORES_DEPTH = 400  # A sensor may send one message for each neighbor at once. Fast DDS keeps no more by default.
_OVERRIDABLE = (QoSPolicyKind.DEPTH, QoSPolicyKind.DURABILITY, QoSPolicyKind.HISTORY, QoSPolicyKind.RELIABILITY)
_DIAGNOSTICS_SECONDS = 1
_SPIN_SECONDS = 0.2  # Only `shutdown` ends an endless spin, and it frees what the spinning thread still uses.


def serve_node(arguments: list[str]) -> None:
    """Return after the agent's last round, Ctrl-C or SIGTERM."""

    async def work() -> None:
        with _open_node(arguments) as node, _logging_to(node):
            bridge = Bridge(_read_config(node))
            _subscribe(node, bridge)
            jobs = [asyncio.create_task(job) for job in (_play(node, bridge), _report(node, bridge), _spin(node))]
            try:
                ended, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
                ended.pop().result()
            finally:
                for job in jobs:
                    job.cancel()
                await asyncio.wait(jobs)

    serve(work)


@contextmanager
def _open_node(arguments: list[str]) -> Iterator[Node]:
    with _refusing_bad_arguments():
        # The signals stay ours, so that the agent leaves the mesh and saves its state before ROS goes down.
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        node = Node("trustmesh")
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.shutdown()


@contextmanager
def _refusing_bad_arguments() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ParameterException) as error:
        raise InputError(f"ROS 2 cannot start the node ({type(error).__name__}): {error}") from error


def _read_config(node: Node) -> AgentConfig:
    about = ParameterDescriptor(description="The agent.toml, or its folder.", read_only=True, dynamic_typing=True)
    path = node.declare_parameter("config", "agent.toml", about).value
    if not isinstance(path, str):  # ROS reads the folder 1.10 as the number 1.1, which may be another robot's.
        raise InputError(f"ROS 2 read the parameter config as {path!r}, which is not a path. Put ./ before it.")
    return load_config(AgentConfig, file_in(Path(path).expanduser(), "agent.toml"))


def _subscribe(node: Node, bridge: Bridge) -> None:
    hand_over = asyncio.get_running_loop().call_soon_threadsafe

    def on_input(message: Float64MultiArray) -> None:
        hand_over(bridge.take_input, _numbers(message), _labels(message))

    def on_scores(message: Float64MultiArray) -> None:
        hand_over(bridge.take_scores, _labels(message), _numbers(message))

    def subscribe(topic: Topic, callback: Callable[[Float64MultiArray], None], qos: QoSProfile) -> None:
        name = node.resolve_topic_name(f"~/{topic}")
        misfit = f"a publisher's QoS does not fit, so none arrive. Match it with qos_overrides.{name}.subscription."
        node.create_subscription(
            Float64MultiArray,
            f"~/{topic}",
            callback,
            qos,
            event_callbacks=SubscriptionEventCallbacks(
                incompatible_qos=lambda event: hand_over(bridge.note_fault, topic, misfit)
            ),
            qos_overriding_options=QoSOverridingOptions(_OVERRIDABLE),
        )

    # An input may be sent only once, so it must arrive. Scores keep coming, and best effort fits every publisher.
    with _refusing_bad_arguments():
        subscribe("input", on_input, QoSProfile(depth=_DEPTH))
        subscribe("scores", on_scores, QoSProfile(depth=_SCORES_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT))


def _labels(message: Float64MultiArray) -> list[str]:
    return [entry.label for entry in message.layout.dim]


def _numbers(message: Float64MultiArray) -> Sequence[float]:
    return message.data[message.layout.data_offset :]


async def _play(node: Node, bridge: Bridge) -> None:
    publisher = node.create_publisher(Float64MultiArray, "~/value", _DEPTH)
    layout = MultiArrayLayout(dim=[MultiArrayDimension(label=name, size=size) for name, size in bridge.labels.items()])
    await bridge.run(lambda value: publisher.publish(Float64MultiArray(layout=layout, data=value)))


async def _report(node: Node, bridge: Bridge) -> None:
    """Not on a ROS timer, which stands still while simulated time does."""
    publisher = node.create_publisher(DiagnosticArray, "/diagnostics", _DEPTH)
    while True:
        await asyncio.sleep(_DIAGNOSTICS_SECONDS)
        health = bridge.health()
        status = DiagnosticStatus(
            level=getattr(DiagnosticStatus, health.level),
            name=f"{node.get_fully_qualified_name()}: agent",
            message=health.message,
            hardware_id=bridge.agent.name,
            values=[KeyValue(key=key, value=value) for key, value in health.values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(report)


async def _spin(node: Node) -> None:
    executor, stopping = SingleThreadedExecutor(), threading.Event()
    executor.add_node(node)

    def spin() -> None:
        while not stopping.is_set():
            executor.spin_once(_SPIN_SECONDS)

    spinning = in_thread(spin)
    try:
        await asyncio.shield(spinning)
    finally:
        stopping.set()
        await asyncio.wait([spinning])  # The node must outlive the thread.
        executor.shutdown()


@contextmanager
def _logging_to(node: Node) -> Iterator[None]:
    """The agent's log goes to the node's, and so to /rosout."""
    ros_log = node.get_logger()

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            # rclpy ties a severity to the line that calls it.
            if record.levelno >= logging.ERROR:
                ros_log.error(self.format(record))
            elif record.levelno >= logging.WARNING:
                ros_log.warning(self.format(record))
            else:
                ros_log.info(self.format(record))

    log, handler = logging.getLogger("trustmesh"), Forward()
    log.addHandler(handler)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.propagate = True
