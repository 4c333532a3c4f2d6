"""The signal path, a step at a time, on numpy arrays. These are the stations' own modems."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from _hoplab import _native
from _hoplab._native import InputError
from numpy.typing import ArrayLike, NDArray

__all__ = ["Burst", "channel", "decode", "demodulate", "encode", "modulate", "soft_bits"]

Complexes = NDArray[np.complex64]
Reals = NDArray[np.float32]

# The level of I or Q for each pattern of its bits (IEEE 802.16e, 8.4.9.4.2).
_LEVELS = {"qpsk": [1, -1], "16qam": [1, 3, -1, -3], "64qam": [3, 1, 5, 7, -3, -1, -5, -7]}


def _complexes(values: ArrayLike, name: str) -> Complexes:
    array = np.asarray(values, np.complex64)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be one row of finite numbers")
    return array


def _snrs(snr_db: ArrayLike, count: int) -> Reals:
    decibels = np.asarray(snr_db, np.float32)
    if decibels.shape not in [(), (count,)] or not (decibels < 200).all():
        raise InputError(f"snr_db must be one number under 200, or one for each of the {count} points")
    return np.broadcast_to(10 ** (decibels / 10), count).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Burst:
    """One copy of a HARQ burst, as a receiver saw it. Each array runs over its points, in the order sent."""

    frame: int
    cid: int
    acid: int
    mcs: str
    copies: int
    """How many copies the decoder combined."""
    data: bytes | None
    """The packet with any padding, or None if it did not decode."""
    points: Complexes
    """After equalisation."""
    snr_db: Reals
    channel: Complexes
    """The estimate of the channel's gain."""
    subcarriers: NDArray[np.int32]
    """Counted from the carrier."""

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> "Burst":
        with np.errstate(divide="ignore"):
            snr_db = 10 * np.log10(np.frombuffer(fields.pop("snr"), np.float32))
        for name, kind in [("points", np.complex64), ("channel", np.complex64), ("subcarriers", np.int32)]:
            fields[name] = np.nan_to_num(np.frombuffer(fields[name], kind))
        return cls(**fields, snr_db=snr_db.astype(np.float32))

    @property
    def soft_bits(self) -> Reals:
        """Its soft values, as `soft_bits` gives them."""
        return soft_bits(self.points, self.snr_db, self.mcs)


def encode(data: bytes, mcs: str = "qpsk-1/2", code: str = "ctc") -> Complexes:
    """Pads bytes to whole slots, and randomises, encodes and maps them. The points have unit mean power."""
    return np.frombuffer(_native.encode(memoryview(data).tobytes(), mcs, code), np.complex64)


def decode(points: ArrayLike, snr_db: ArrayLike, mcs: str = "qpsk-1/2", code: str = "ctc") -> bytes:
    """The likeliest bytes for equalised points. There is no checksum here, so they may be wrong."""
    heard = _complexes(points, "points")
    return _native.decode(heard.tobytes(), _snrs(snr_db, len(heard)).tobytes(), mcs, code)


def soft_bits(points: ArrayLike, snr_db: ArrayLike, mcs: str = "qpsk-1/2") -> Reals:
    """The log-likelihood ratio of each coded bit, by the max-log rule. It is positive for a 0."""
    heard, modulation = _complexes(points, "points"), mcs.lower().partition("-")[0]
    if modulation not in _LEVELS:
        raise InputError(f"mcs must be one of {', '.join(_native.mcs_names())}, not {mcs!r}")
    levels = np.array(_LEVELS[modulation], np.float32)
    parts = np.stack([heard.real, heard.imag], axis=1)[..., None]
    distances = (parts - levels / np.sqrt(2 * np.mean(levels**2))) ** 2
    is_one = [np.arange(len(levels)) >> bit & 1 == 1 for bit in reversed(range(len(levels).bit_length() - 1))]
    margins = np.stack([distances[..., ones].min(-1) - distances[..., ~ones].min(-1) for ones in is_one], axis=-1)
    return (margins * _snrs(snr_db, len(heard))[:, None, None]).astype(np.float32).ravel()


def modulate(packets: Iterable[bytes], mcs: str = "qpsk-1/2", code: str = "ctc", fft: int = 1024) -> Complexes:
    """One frame of 5 ms from an MR-BS: its preamble, FCH and MAP, and a HARQ burst for each packet."""
    samples = _native.modulate([memoryview(packet).tobytes() for packet in packets], mcs, code, fft)
    return np.frombuffer(samples, np.complex64)


def channel(
    samples: ArrayLike, snr_db: float, profile: str = "awgn", speed_kmh: float = 3, fft: int = 1024, seed: int = 1
) -> Complexes:
    """Passes samples over a link with these keys, at 2.5 GHz."""
    heard = _native.channel(_complexes(samples, "samples").tobytes(), snr_db, profile, speed_kmh, fft, seed)
    return np.frombuffer(heard, np.complex64)


def demodulate(samples: ArrayLike, fft: int = 1024) -> list[Burst]:
    """Finds the frames of `modulate`, and gives the bursts of each whose MAP decodes."""
    return list(map(Burst._of, _native.demodulate(_complexes(samples, "samples").tobytes(), fft)))
