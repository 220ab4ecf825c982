"""A study's finished replicates on disk, each marked with the study and the versions behind it."""

import hashlib
import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from ...data.errors import DataError, count, some, warn
from ...data.files import PathLike, as_path, atomic, check_writable
from ...data.maps.files import files_of
from ...models.digests import digest, versions
from .replicates import Protocol, Records

FORMAT = 2
_TABLES = ("population", "neighbors", "area_neighbors", "area_table", "map")


def _study_digest(protocol: Protocol) -> str:
    """A table or map that is given by its path counts by its content."""
    contents = []
    for method in protocol.methods.values():
        for name in _TABLES:
            source = method.prepare.get(name)
            if isinstance(source, str | os.PathLike) and as_path(source).is_file():
                contents += [file.read_bytes() for file in files_of(as_path(source))]
    options = dict(sorted(protocol.fit_options.items()))
    return digest([replace(protocol, fit_options=options), contents])


def _format_1_digest(protocol: Protocol) -> str:
    rows = pd.util.hash_pandas_object(protocol.population, index=False).to_numpy().tobytes()
    rest = [value for name, value in vars(protocol).items() if name != "population"]
    return hashlib.sha256(rows + repr(rest).encode()).hexdigest()


@dataclass(frozen=True)
class Checkpoint:
    """The folder of one study."""

    folder: Path
    protocol: Protocol
    study: str

    @classmethod
    def at(cls, folder: PathLike, protocol: Protocol) -> Self:
        """Refuses a folder that cannot be written."""
        path = check_writable(as_path(folder) / "replicate-0.json", force=True)
        return cls(path.parent, protocol, _study_digest(protocol))

    def save(self, number: int, records: Records) -> None:
        """Keep a finished replicate."""
        saved = {"format": FORMAT, "study": self.study, "versions": versions(), "records": records}
        with atomic([self.folder / f"replicate-{number}.json"], force=True) as (path,):
            path.write_text(json.dumps(saved))

    def resume(self, replicates: int) -> dict[int, Records]:
        """The finished replicates among the first so many."""
        done = {}
        unmarked = 0
        current = versions()
        for path in self.folder.glob("replicate-*.json"):
            try:
                saved = json.loads(path.read_text())
                number = int(path.stem.split("-")[1])
                self._check(saved, current)
                records = saved["records"]
            except DataError:
                raise
            except (OSError, ValueError, KeyError, TypeError):
                raise DataError(f"{str(path)!r} is not a saved replicate. Move it away.") from None
            if number < replicates:
                done[number] = records
                if saved["format"] == 1:
                    unmarked += 1
        if unmarked:
            warn(
                f"{count(unmarked, 'replicate')} in {str(self.folder)!r} came from an earlier "
                "release, and kept that release's scores. For this one's, choose another folder."
            )
        return done

    def _check(self, saved: dict[str, Any], current: dict[str, str]) -> None:
        if saved["format"] == 1:
            self._check_study(saved["study"], _format_1_digest(self.protocol))
            self._check_no_priors()
        else:
            self._check_versions(saved["versions"], current)
            self._check_study(saved["study"], self.study)

    def _check_versions(self, saved: dict[str, str], current: dict[str, str]) -> None:
        changed = [name for name in current if saved.get(name) != current[name]]
        if changed:
            names = ["smallarea's source" if name == "source" else name for name in changed]
            raise self._refusal(
                f"made with another version of {some(names)}. Choose another folder, or go back to "
                "that version."
            )

    def _check_study(self, saved: str, expected: str) -> None:
        if saved != expected:
            raise self._refusal(
                "with another population, methods, priors, sampling or seed. Choose another folder."
            )

    def _check_no_priors(self) -> None:
        """The first format's digest could not tell one prior from another."""
        of_methods = [method.options for method in self.protocol.methods.values()]
        if any(options.get("priors") for options in (self.protocol.fit_options, *of_methods)):
            raise self._refusal(
                "from a release that did not record its priors, so they may differ from these. "
                "Choose another folder."
            )

    def _refusal(self, reason: str) -> DataError:
        return DataError(f"{str(self.folder)!r} holds a study {reason}")
