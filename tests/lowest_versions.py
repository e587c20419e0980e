"""Prints a constraint for each library of the product: the lowest version that it allows."""

import re
import tomllib

from tests.recordings import ROOT

if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
    for need in (need for needs in [project["dependencies"], *extras] for need in needs):
        if floor := re.match(r"([\w-]+)>=([\d.]+)", need):
            print(f"{floor[1]}=={floor[2]}")
