import tracemalloc

from hypothesis import given
from hypothesis import strategies as st

from trustmesh.broker.messages import MAX_PACKET_BYTES
from trustmesh.broker.stream import PacketSplitter, publish_packet

PING_RESPONSE = b"\xd0\x00"


def split(data, chunk_size):
    seen = []
    splitter = PacketSplitter(lambda *message: seen.append(message), seen.append)
    for start in range(0, len(data), chunk_size):
        splitter.feed(data[start : start + chunk_size])
    return seen


payloads = st.sampled_from([0, 1, 120, 130, 16_390]).map(bytes)


@given(
    st.lists(st.just(PING_RESPONSE) | st.tuples(st.binary(min_size=1), payloads, st.booleans()), max_size=6),
    st.integers(1, 300),
)
def test_packets_come_out_whole_however_the_bytes_are_cut(packets, chunk_size):
    data = b"".join(packet if packet == PING_RESPONSE else publish_packet(*packet) for packet in packets)
    assert split(data, chunk_size) == packets


def test_an_oversized_packet_is_dropped_without_being_held():
    data = publish_packet(b"big", bytes(20 * MAX_PACKET_BYTES)) + publish_packet(b"next", b"fine")
    tracemalloc.start()
    seen, peak = split(data, 65_536), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert seen == [(b"next", b"fine", False)]
    assert peak < MAX_PACKET_BYTES
