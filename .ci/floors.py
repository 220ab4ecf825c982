"""Print pip constraints that hold each dependency to its lowest declared version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["maps"]:
    found = re.match(r"([\w-]+)(\[.*\])?>=([\d.]+)", requirement)
    if found is None:
        raise SystemExit(f"{requirement} has no lowest version.")
    print(f"{found[1]}=={found[3]}")
