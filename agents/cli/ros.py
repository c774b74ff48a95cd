"""The `trustmesh-ros` command. It is a program of its own, because ROS owns a node's command line."""

import sys
from itertools import takewhile

from ...common.errors import InputError
from ...common.interrupts import exiting_at_once
from .exits import exit_statuses


@exit_statuses()
def main() -> None:
    with exiting_at_once():
        from .parsers import ros_parser

        ros_parser().read(list(takewhile(lambda word: word != "--ros-args", sys.argv[1:])))
        try:
            from ..ros.node import serve_node
        except ImportError as error:
            raise InputError(
                f"cannot load ROS 2: {str(error).splitlines()[0]}. The node needs rclpy, std_msgs and diagnostic_msgs. "
                "Source the setup.bash of Jazzy or later, and install trustmesh with the Python that ROS uses, "
                "in an environment made with --system-site-packages."
            ) from error
    serve_node(sys.argv)
