"""The record format of TensorBoard's files. Its own writer is slow to import, and sums byte by byte."""

import struct
from functools import cache

import numpy as np

_POLYNOMIAL = 0x82F63B78
_BLOCK = 256


def record(content: bytes) -> bytes:
    length = struct.pack("<Q", len(content))
    return length + _checksum(length) + content + _checksum(content)


def _checksum(content: bytes) -> bytes:
    """The masked CRC-32C of four bytes or more. It is linear, so each byte's share is looked up alone."""
    shares = _shares()
    # The register starts as all ones, and zeros before that change nothing.
    start = bytes(-len(content) % _BLOCK) + bytes(byte ^ 0xFF for byte in content[:4])
    blocks = np.frombuffer(start + content[4:], np.uint8).reshape(-1, _BLOCK)
    crc = 0
    for block in np.bitwise_xor.reduce(shares[np.arange(_BLOCK), blocks], axis=1).tolist():
        for place, byte in enumerate(crc.to_bytes(4, "little")):
            block ^= shares.item(place, byte)
        crc = block
    crc ^= 0xFFFFFFFF
    return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF)


@cache
def _shares() -> np.ndarray:
    """What each value of a byte, at each place in a block, leaves in the register at the block's end."""
    last = np.arange(256, dtype=np.uint32)
    for _ in range(8):
        last = last >> 1 ^ (last & 1) * np.uint32(_POLYNOMIAL)
    rows = [last]
    while len(rows) < _BLOCK:
        rows.append(rows[-1] >> 8 ^ last[rows[-1] & 0xFF])
    return np.array(rows[::-1])
