"""Random streams. Replication j of a system depends on the seed, j and its name alone."""

from __future__ import annotations

import bisect
import hashlib
import numbers
from typing import Any

import numpy as np

from feasopt._results.names import label
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# Blocks start at 10 rows and grow by an eighth. Stores rely on this schedule: never change it.
_LARGEST_BLOCK, _EDGES = 4096, [0]
while _EDGES[-1] // 8 < _LARGEST_BLOCK:
    _EDGES.append(_EDGES[-1] + max(10, _EDGES[-1] // 8))


def seed_of(rng: Any) -> int:
    """Return the whole number that repeats a run. A generator gives up one draw for it."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    raise InputError(
        f"rng must be a non-negative whole number, a numpy Generator or None; got {rng!r}."
    )


def key_of(name: Any, common: bool = False) -> int:
    """Return what sets a system's streams apart. With common random numbers nothing does."""
    if common:
        return 0
    digest = hashlib.blake2b(label(name).encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def generator(seed: int, key: int, replication: int) -> np.random.Generator:
    """Return the stream of one replication, or of the block that starts with it."""
    words = (key & 0xFFFFFFFF, key >> 32, replication)
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=words)))


def block_around(replication: int) -> tuple[int, int]:
    """Return the block of a batched system that holds a replication: its first, and its end."""
    if replication >= _EDGES[-1]:
        start = replication - (replication - _EDGES[-1]) % _LARGEST_BLOCK
        return start, start + _LARGEST_BLOCK
    place = bisect.bisect_right(_EDGES, replication)
    return _EDGES[place - 1], _EDGES[place]


def counter_keys(seed: int, keys: Array) -> Array:
    """Return where each system's counter starts."""
    base = np.random.SeedSequence(seed).generate_state(2, np.uint64)
    return _mix(_mix(keys.astype(np.uint64) * _GOLDEN + base[0]) ^ base[1])


def counter_normals(keys: Array, starts: Array, counts: Array, m: int) -> Array:
    """Return standard normals (m, N): ``counts`` replications from ``starts``, for each key.

    Each pair is Box–Muller on one SplitMix64 word, so any replication is reached at once.
    """
    pairs, total = (m + 1) // 2, int(counts.sum())
    stride = np.uint64(pairs * int(_GOLDEN) % 2**64)
    offsets = (starts - (np.cumsum(counts) - counts)).astype(np.uint64)
    counter = (
        np.repeat(keys + offsets * stride, counts) + np.arange(total, dtype=np.uint64) * stride
    )
    words = _mix(counter + np.arange(pairs, dtype=np.uint64)[:, None] * _GOLDEN)
    angle = (words.astype(np.uint32) & np.uint32(2**24 - 1)).view(np.int32).astype(np.float32)
    angle *= np.float32(2 * np.pi / 2**24)
    words >>= np.uint64(24)
    radius = words.view(np.int64) + 0.5
    radius *= 2.0**-40
    np.sqrt(np.multiply(np.log(radius, out=radius), -2.0, out=radius), out=radius)
    normals = np.empty((2 * pairs, total))
    np.multiply(radius, np.cos(angle), out=normals[0::2])
    np.multiply(radius, np.sin(angle), out=normals[1::2])
    return normals[:m]


def _mix(z: Array) -> Array:
    """SplitMix64's finaliser, in place."""
    shifted = z >> np.uint64(30)
    z ^= shifted
    z *= np.uint64(0xBF58476D1CE4E5B9)
    z ^= np.right_shift(z, np.uint64(27), out=shifted)
    z *= np.uint64(0x94D049BB133111EB)
    z ^= np.right_shift(z, np.uint64(31), out=shifted)
    return z
