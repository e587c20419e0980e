"""The build steps that pyproject.toml cannot state: the C loop, the profiles and the trees."""

import subprocess
import sys
from pathlib import Path

from setuptools import find_namespace_packages, setup
from setuptools.command.build_py import build_py

TREES = Path("appliance", "analysis", "staging", "trees")


class BuildWithData(build_py):
    """Adds the board profiles, which live beside the circuit, and YASA's converted trees."""

    def run(self) -> None:
        super().run()
        target = Path(self.build_lib, "appliance", "hardware", "profiles")
        self.mkpath(str(target))
        for profile in Path("board", "profiles").glob("*.toml"):
            self.copy_file(str(profile), str(target / profile.name))
        trees = TREES if self.editable_mode else self.build_lib / TREES
        convert = [sys.executable, "-m", "appliance.analysis.staging.convert", str(trees)]
        if subprocess.run(convert, check=False).returncode:
            # In an editable install, setuptools turns any other error into a hidden warning.
            raise SystemExit("the sleep stager's trees could not be converted")


setup(
    cffi_modules=["native/build.py:builder"],
    cmdclass={"build_py": BuildWithData},
    # The public interface is installed a second time, under the product's name.
    packages=[*find_namespace_packages(include=["appliance*"]), "somnobox"],
    package_dir={"somnobox": "appliance/api"},
)
