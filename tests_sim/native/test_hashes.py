"""The core's SHA-256 and HMAC against Python's."""

import ctypes
import hashlib
import hmac
import random
import subprocess

import pytest

from tests_sim.native.fuzzing import CORE

pytestmark = pytest.mark.native

LENGTHS = [*range(300), 4096, 131_072]


@pytest.fixture(scope="module")
def core(tmp_path_factory):
    library = tmp_path_factory.mktemp("hashes") / "sha256.so"
    subprocess.run(
        ["clang", "-O2", "-shared", "-fPIC", CORE / "sha256.c", "-o", library], check=True
    )
    return ctypes.CDLL(library)


def test_sha256_is_hashlibs_however_the_bytes_are_cut(core):
    dice = random.Random(1)
    for length in LENGTHS:
        data, cuts = dice.randbytes(length), sorted(dice.choices(range(length + 1), k=3))
        state, digest = (ctypes.c_uint32 * 32)(), ctypes.create_string_buffer(32)
        core.sha256_begin(state)
        for start, end in zip([0, *cuts], [*cuts, length], strict=True):
            core.sha256_add(state, data[start:end], ctypes.c_size_t(end - start))
        core.sha256_end(state, digest)
        assert digest.raw == hashlib.sha256(data).digest(), length


def test_hmac_is_pythons(core):
    dice = random.Random(2)
    for length in LENGTHS:
        key, data, mac = dice.randbytes(32), dice.randbytes(length), ctypes.create_string_buffer(32)
        core.hmac_sha256(key, data, ctypes.c_size_t(length), mac)
        assert mac.raw == hmac.digest(key, data, "sha256"), length
