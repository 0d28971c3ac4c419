"""A ROS 2 node on Cyclone DDS. Run it in a network namespace of its own."""

import functools
import os
from typing import Any

from cyclonedds.core import Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import make_idl_struct
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

from robot.messages import STORE, full_name

# What Cyclone's ROS layer sets for a node that stays on its own machine.
os.environ["CYCLONEDDS_URI"] = (
    '<General><Interfaces><NetworkInterface name="lo"/></Interfaces><AllowMulticast>false</AllowMulticast></General>'
    '<Discovery><ParticipantIndex>auto</ParticipantIndex><Peers><Peer address="127.0.0.1"/></Peers></Discovery>'
    '<Internal><SocketReceiveBufferSize min="default" max="8MB"/></Internal>'
)
CDR = Policy.DataRepresentation(use_cdrv0_representation=True)
SENSOR = Qos(Policy.Reliability.BestEffort, Policy.History.KeepLast(5), CDR)
RELIABLE = Qos(Policy.Reliability.Reliable(10**8), Policy.History.KeepLast(100), CDR)
LATCHED = Qos(Policy.Reliability.Reliable(10**8), Policy.History.KeepLast(100), Policy.Durability.TransientLocal, CDR)


def padded(data: bytes) -> bytes:
    """Cyclone wants whole words, and room for the carrier's one number."""
    return (data + bytes(-len(data) % 4)).ljust(12, b"\0")


@functools.cache
def carrier(name: str) -> Any:
    """A DDS type of ROS's name for a message, whose bytes are those that `rosbags` writes and reads."""
    package, _, kind = name.split("/")
    holder: Any = make_idl_struct(kind, f"{package}::msg::dds_::{kind}_", {"message": int})
    holder.serialize = lambda self, **_: padded(bytes(STORE.serialize_cdr(self.message, name)))
    holder.deserialize = staticmethod(lambda data, **_: holder(STORE.deserialize_cdr(data, name)))
    return holder


class Node:
    def __init__(self) -> None:
        self.participant = DomainParticipant(int(os.environ.get("ROS_DOMAIN_ID", "0")))
        self.writers: dict[str, Any] = {}
        self.readers: dict[str, Any] = {}

    def topic(self, name: str, kind: str) -> Any:
        return Topic(self.participant, f"rt{name}", carrier(full_name(kind)))

    def advertise(self, name: str, kind: str, qos: Qos = RELIABLE) -> None:
        self.writers[name] = DataWriter(self.participant, self.topic(name, kind), qos)

    def subscribe(self, name: str, kind: str, qos: Qos = RELIABLE) -> None:
        self.readers[name] = DataReader(self.participant, self.topic(name, kind), qos)

    def publish(self, name: str, message: Any) -> None:
        self.writers[name].write(carrier(message.__msgtype__)(message))

    def take(self, name: str) -> list[Any]:
        return [sample.message for sample in self.readers[name].take(200) if hasattr(sample, "message")]

    def unmatched(self) -> list[str]:
        writers = [name for name, writer in self.writers.items() if not writer.get_matched_subscriptions()]
        return writers + [name for name, reader in self.readers.items() if not reader.get_matched_publications()]
