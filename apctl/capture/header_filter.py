"""The kernel's filters: one cuts every frame but a beacon to its headers, and one passes only own beacons.

Payloads never reach apctl: that saves copying them, and keeps users' traffic out of its memory.
"""

from __future__ import annotations

import array
import socket
import struct

from apctl.parse.mac import MAX_HEADER_BYTES

_SO_ATTACH_FILTER = 26

# Classic BPF has an accumulator A and an index X. A program returns how many bytes to keep.
_LOAD_WORD = 0x20
_LOAD_BYTE = 0x30
_LOAD_BYTE_AFTER_X = 0x50
_LOAD_LENGTH = 0x80
_ADD = 0x04
_OR_X = 0x4C
_SHIFT_LEFT = 0x64
_A_TO_X = 0x07
_X_TO_A = 0x87
_JUMP_IF_EQUAL = 0x15
_JUMP_IF_AT_LEAST = 0x35
_JUMP_IF_ABOVE_X = 0x2D
_JUMP_IF_ANY_BIT = 0x45
_RETURN = 0x06
_RETURN_A = 0x16

_PACKET_TYPE_AT = 0xFFFFF004  # SKF_AD_OFF + SKF_AD_PKTTYPE
_BEACON_FRAME_CONTROL = 0x80
_TX_FLAGS_PRESENT_AT, _TX_FLAGS_PRESENT_BIT = 5, 0x80  # in radiotap's first presence word
_WHOLE_BYTES = 8192  # more than a beacon can be, less than a block of the ring

# Opcode, instructions to skip if true, instructions to skip if false, and operand.
Program = tuple[tuple[int, int, int, int], ...]

# X = the radiotap header's length, which is little-endian on every host.
_FIND_MAC_HEADER: Program = (
    (_LOAD_BYTE, 0, 0, 3),
    (_SHIFT_LEFT, 0, 0, 8),
    (_A_TO_X, 0, 0, 0),
    (_LOAD_BYTE, 0, 0, 2),
    (_OR_X, 0, 0, 0),
    (_A_TO_X, 0, 0, 0),
)
# A load beyond the frame would drop it uncounted, hence the two checks of its length.
HEADERS: Program = (
    # What a program injects is seen again when the radio reports having sent it.
    (_LOAD_WORD, 0, 0, _PACKET_TYPE_AT),
    (_JUMP_IF_EQUAL, 16, 0, socket.PACKET_OUTGOING),
    (_LOAD_LENGTH, 0, 0, 0),
    (_JUMP_IF_AT_LEAST, 0, 13, 4),
    *_FIND_MAC_HEADER,
    (_LOAD_LENGTH, 0, 0, 0),
    (_JUMP_IF_ABOVE_X, 0, 5, 0),
    (_LOAD_BYTE_AFTER_X, 0, 0, 0),
    (_JUMP_IF_EQUAL, 3, 0, _BEACON_FRAME_CONTROL),
    (_X_TO_A, 0, 0, 0),
    (_ADD, 0, 0, MAX_HEADER_BYTES),
    (_RETURN_A, 0, 0, 0),
    (_RETURN, 0, 0, _WHOLE_BYTES),
    (_RETURN, 0, 0, 0),
)
OWN_BEACONS: Program = (
    (_LOAD_WORD, 0, 0, _PACKET_TYPE_AT),
    (_JUMP_IF_EQUAL, 11, 0, socket.PACKET_OUTGOING),
    (_LOAD_BYTE, 0, 0, _TX_FLAGS_PRESENT_AT),
    (_JUMP_IF_ANY_BIT, 0, 9, _TX_FLAGS_PRESENT_BIT),
    *_FIND_MAC_HEADER,
    (_LOAD_BYTE_AFTER_X, 0, 0, 0),
    (_JUMP_IF_EQUAL, 0, 1, _BEACON_FRAME_CONTROL),
    (_RETURN, 0, 0, _WHOLE_BYTES),
    (_RETURN, 0, 0, 0),
)


def attach_filter(packet_socket: socket.socket, program: Program) -> None:
    """It takes the place of the one before at a stroke."""
    code = array.array("B", b"".join(struct.pack("=HBBI", *instruction) for instruction in program))
    address, _ = code.buffer_info()
    # struct sock_fprog holds a pointer, so it takes the host's sizes and alignment.
    packet_socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("@HP", len(program), address))
