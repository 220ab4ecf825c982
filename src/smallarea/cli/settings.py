"""A command's settings, from its flags and any TOML file, and the arguments that they make."""

import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..data.errors import DataError, check_count
from .config import read_config
from .flags import BIAS, READING, SAMPLER, TABLES, Flag, Group, flags_of, spelled
from .options import Typed
from .outcomes import by_outcome, for_one_outcome, nested_by_outcome, outcome_names


@dataclass(frozen=True)
class Settings:
    """Only what the user gave is held, so that the library's defaults stay its own."""

    values: dict[str, Any]
    flags: Mapping[str, Flag]

    @classmethod
    def read(
        cls,
        groups: Sequence[Group],
        typed: Typed,
        sample: Path | None = None,
        config: Path | None = None,
        passed_over: Collection[str] = (),
    ) -> "Settings":
        """A flag replaces the file's key whole, and an empty one withdraws it."""
        stored = read_config(config, groups, passed_over) if config else {}
        values = {name: value for name, value in stored.items() if name not in typed}
        if sample:
            values["sample"] = sample
        withdrawn = [name for name in stored if typed.get(name) == [""]]
        settings = cls(values, flags_of(*groups))
        settings._add_typed({name: texts for name, texts in typed.items() if name not in withdrawn})
        settings._settle()
        return settings

    def _add_typed(self, typed: Typed) -> None:
        """The outcomes' names may need the tables, and the flags by outcome need those names."""
        for name, texts in typed.items():
            kind = self.flags[name].kind
            if name != "outcome" and kind.by_outcome is None:
                self.values[name] = kind.from_flag(texts, spelled(name))
        if "outcome" in typed:
            tables = [path for path in (self.get("sample"), self.get("reference")) if path]
            self.values["outcome"] = outcome_names(typed["outcome"], tables, self.reading)
        for name, texts in typed.items():
            kind = self.flags[name].kind
            if kind.by_outcome is not None:
                self.values[name] = by_outcome(
                    texts, self.outcomes, spelled(name), kind.from_flag, kind.by_outcome
                )

    def _settle(self) -> None:
        if not all(self.values.get("by", ())):
            raise DataError("--by has no column. Name one or more, as in --by area,educ.")
        for name, flag in self.flags.items():
            if name in self.values and flag.least is not None:
                check_count(spelled(name), self.values[name], flag.least)
            if name in self.values and flag.kind.by_outcome is not None:
                self.values[name] = for_one_outcome(self.values[name], self.outcomes)
            if flag.default is None and self.values.get(name) in (None, [], {}):
                self.values.pop(name, None)

    def get(self, name: str) -> Any:
        """A setting, or its flag's default."""
        return self.values.get(name, self.flags[name].default if name in self.flags else None)

    def of(self, *groups: Group) -> dict[str, Any]:
        """The settings that were given under these headings."""
        return {name: self.values[name] for name in flags_of(*groups) if name in self.values}

    def changed(self, *groups: Group, but: Collection[str] = ()) -> str:
        """The flags that differ from their defaults, for a message."""
        return ", ".join(
            spelled(name)
            for name, value in self.of(*groups).items()
            if name not in but and value != self.flags[name].default
        )

    @property
    def outcomes(self) -> list[str]:
        """The columns to estimate."""
        return self.values.get("outcome", [])

    @property
    def sample(self) -> Path:
        """The main table."""
        if "sample" not in self.values:
            raise DataError(
                "Give the sample's file after the command, or as sample in a file of --config."
            )
        return self.values["sample"]

    @property
    def paths(self) -> list[Path]:
        """Every file that is read."""
        paths = []
        for name, value in self.values.items():
            if name != "out":
                entries = value if isinstance(value, list) else [value]
                paths += [entry for entry in entries if isinstance(entry, Path)]
        return paths

    @property
    def reading(self) -> dict[str, Any]:
        """The arguments that say how files are read."""
        given = self.of(READING)
        everywhere = given.pop("na_value", None)
        if everywhere:
            by_column = given.get("na_values", {})
            given["na_values"] = by_column | {"*": [*everywhere, *by_column.get("*", ())]}
        return given

    @property
    def breakdowns(self) -> dict[str, Any]:
        """The arguments that ask for further tables."""
        groups = self.get("groups") or {}
        by = self.get("by") or []
        if unused := [name for name in groups if not any(name in keys for keys in by)]:
            raise DataError(f"--groups names {unused[0]!r}, and no --by does. Add it to one.")
        by = [[{key: groups[key]} if key in groups else key for key in keys] for keys in by]
        return {"by": by, **self.of(TABLES.only("indicator", "q", "threshold", "standardize"))}

    @property
    def sampling(self) -> dict[str, Any]:
        """The arguments of `fit` for the sampler and the bias, but for the seed."""
        given = {"progressbar": sys.stderr.isatty()} | self.of(SAMPLER, BIAS)
        given.pop("seed", None)
        for name in given.keys() & {"benchmark", "benchmark_se"}:
            given[name] = nested_by_outcome(given[name], self.outcomes)
        return given
