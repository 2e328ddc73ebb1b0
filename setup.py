"""Builds each ext/NAME/NAME.pyx, with the C files beside it, as fastadapt._ext.NAME."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

COMMON = [Path("ext/simd"), Path("ext/shared")]
# No -march and no -ffast-math: the instruction set is chosen at run time, and log(0) is an ordinary value.
FLAGS = ["-O3", "-g0", "-std=gnu11", "-fno-math-errno", "-Werror=implicit-function-declaration", "-ffp-contract=fast"]


def extension(source: Path) -> Extension:
    folders = [source.parent, *COMMON]
    return Extension(
        f"fastadapt._ext.{source.stem}",
        [path.as_posix() for path in (source, *sorted(source.parent.glob("*.c")))],
        include_dirs=[folder.as_posix() for folder in folders],
        depends=[header.as_posix() for folder in folders for header in folder.glob("*.h")],
        extra_compile_args=FLAGS,
    )


setup(
    options={"build_ext": {"parallel": True}},
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("ext").glob("*/*.pyx"))],
        include_path=[folder.as_posix() for folder in COMMON],
        build_dir="build/cython",
        compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True},
    ),
)
