"""Builds the one compiled module. All else about the package is in pyproject.toml."""

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

GCC_FLAGS = [
    "-O3",  # lower levels leave the loops scalar
    "-ffp-contract=off",  # a fused multiply-add would round otherwise than NumPy's twin does
    "-fno-math-errno",  # these two allow vector square roots and selections, and change no result
    "-fno-trapping-math",
]
MSVC_FLAGS = ["/O2", "/fp:precise", "/std:c11"]


class BuildWithFlags(build_ext):
    """Chooses the flags once the compiler is known."""

    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            extension.extra_compile_args = MSVC_FLAGS
        else:
            extension.extra_compile_args = GCC_FLAGS
            extension.libraries = ["m"]
        super().build_extension(extension)


draw = Extension(
    "qfres_cli.shots._inverse",
    sources=["qfres_cli/shots/_inverse.c"],
    py_limited_api=True,
    optional=True,  # with no compiler the install goes on, and the NumPy version runs
)
setup(
    ext_modules=[draw],
    cmdclass={"build_ext": BuildWithFlags},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
