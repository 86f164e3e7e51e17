"""The processor that kernels are compiled for."""

import platform

import llvmlite.binding as llvm
from numba import config
from numba.core.codegen import get_host_cpu_features

CPU_NAME: str = config.CPU_NAME or llvm.get_host_cpu_name()
CPU_FEATURES: str = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")

_ENABLED = set(CPU_FEATURES.split(","))
REGISTER_BITS = 512 if "+avx512f" in _ENABLED else 256 if "+avx" in _ENABLED else 128

# Runs in a tile. It spans several registers, whose instructions overlap and hide each other's latency.
LANES = 16 if REGISTER_BITS == 512 else 8
REGISTERS_A_VECTOR = 64 * LANES // REGISTER_BITS
REGISTERS = 16 if IS_X86 and REGISTER_BITS < 512 else 32

# AVX has no registers for truth values: a mask is a vector whose lanes are all ones or all zeros.
HAS_WIDE_MASKS = REGISTER_BITS == 256
