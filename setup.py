"""Builds the extensions. The rest of the packaging is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march: each kernel names its own target. The two -fno flags let float loops vectorise
# without changing any value.
FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-g0"]
FLAGS += os.environ.get("CMENET_CFLAGS", "").split()


def kernel_files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path("cmenet/_kernels").glob(pattern))


extensions = [
    Extension(
        "cmenet._core",
        ["cmenet/_core.pyx", *kernel_files("*.c")],
        depends=kernel_files("*.h"),
        include_dirs=["cmenet"],
        extra_compile_args=FLAGS,
    ),
    Extension("cmenet._descent", ["cmenet/_descent.pyx"], extra_compile_args=FLAGS),
    Extension("cmenet._explicit", ["cmenet/_explicit.pyx"], extra_compile_args=FLAGS),
    Extension("cmenet._risk", ["cmenet/_risk.pyx"], extra_compile_args=FLAGS),
    Extension("cmenet._packing", ["cmenet/_packing.pyx"], extra_compile_args=FLAGS),
]

setup(ext_modules=cythonize(extensions, build_dir="build"), options={"build_ext": {"parallel": 2}})
