"""An agent as a state machine: every decision that it makes, with no I/O and no clock.

A driver calls `start`, and then passes on each message and calls `handle_timer` when `timer` has come. Every call
takes the time. After each, the driver carries out the machine's `effects` in order. On a robot that driver is
asyncio; in `trustmesh stress` it is a seeded event queue.

    Machine            runs the rounds, obeys orders, saves, and says how it is
      peers            a Peer for each neighbor: its messages, its scores, and the state of its link
      pace             when a round ends: Lockstep or FreeRunning
      scores           where they come from: SensorScores in the field, ServiceScores in a testbed
      participant      the mathematics of a round: the detector and the update, or an injected attack
        inputs         in the field: the robot's own readings, and a Follower where they are missing or weigh less
      reporter         a testbed's reports to the orchestrator; None in the field

The parts share a Context, and none of them knows the machine.
"""

from .machine import Machine

__all__ = ["Machine"]
