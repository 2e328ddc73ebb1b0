"""The compiler's flags, for setup.py and .ci/cross."""

# No -march and no -ffast-math: the instruction set is chosen at run time, and log(0) is an ordinary value.
EVERYWHERE = [
    "-O3",
    "-g0",
    "-std=gnu11",
    "-fno-math-errno",
    "-ffp-contract=fast",
    "-Werror=implicit-function-declaration",
]
# GCC spills AVX registers to a stack that Windows aligns only for SSE.
WINDOWS = ["-Wa,-muse-unaligned-vector-move"]
