"""Draw the README's picture again, and run notebooks in place.

python docs/refresh_outputs.py [notebooks/1-quick-start.ipynb ...]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import nbclient
import nbformat

import smallarea as sa


def draw_picture(path: Path) -> None:
    """The first dozen counties under two models, beside the truth."""
    schools = sa.examples.schools()
    data, names = schools.prepare(), {"crossed": "default", "spatial": "Nandram, 2024"}
    with warnings.catch_warnings(action="ignore"):
        fits = {f"{m} ({note})": sa.fit(data, m, random_seed=1) for m, note in names.items()}
    sa.plots.estimates(fits, truth=schools.truth, areas=data.areas[:12]).savefig(path, dpi=110)


def run_in_place(path: Path) -> None:
    """Files that the notebook writes are thrown away."""
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, timeout=900, record_timing=False)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    draw_picture(Path(__file__).with_name("schools.png"))
    for name in sys.argv[1:]:
        run_in_place(Path(name))
