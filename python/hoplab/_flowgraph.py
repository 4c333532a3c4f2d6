"""A flowgraph and its changes, as the native library takes them."""

import json
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from _hoplab._native import InputError

Flowgraph = str | os.PathLike[str] | Mapping[str, Any]


def _literal(value: object) -> str:
    """A value in TOML."""
    match value.tolist() if isinstance(value, np.ndarray | np.generic) else value:
        case bool(flag):
            return json.dumps(flag)
        case numbers.Integral() as whole:
            return str(int(whole))
        case numbers.Real() as real:
            return repr(float(real))
        case str() | os.PathLike() as text:
            return json.dumps(os.fspath(text), ensure_ascii=False)
        case Mapping() as table:
            return "{ " + ", ".join(_assignments(table)) + " }"
        case Iterable() as items:
            return "[" + ", ".join(map(_literal, items)) + "]"
    raise InputError(f"a flowgraph holds numbers, text, lists and dicts, not {value!r}")


def _assignments(table: Mapping[str, Any]) -> list[str]:
    return [f"{_literal(str(key))} = {_literal(value)}" for key, value in table.items() if value is not None]


def _lines(flowgraph: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each line of a dict in TOML, with the place in the dict that it comes from."""
    sections = []
    for name, value in flowgraph.items():
        key, place = _literal(str(name)), f"[{name!r}]"
        if isinstance(value, Mapping):
            sections.append((f"[{key}]", place, value))
        elif isinstance(value, list | tuple) and value and all(isinstance(it, Mapping) for it in value):
            sections += [(f"[[{key}]]", f"{place}[{index}]", it) for index, it in enumerate(value)]
        elif value is not None:
            yield f"{key} = {_literal(value)}", place
    for heading, place, table in sections:
        yield heading, place
        for name, value in table.items():
            yield from ((line, f"{place}[{name!r}]") for line in _assignments({name: value}))


def written(value: object) -> str:
    """A value as it would follow `--set KEY=`."""
    return os.fspath(value) if isinstance(value, str | os.PathLike) else _literal(value)


@dataclass(frozen=True)
class Source:
    name: str
    text: str | None = None
    # Each with what errors call its origin.
    changes: list[tuple[str, str]] = field(default_factory=list)
    # For each line of the text, its place in the dict that it was made from.
    places: tuple[str, ...] = ()

    @classmethod
    def of(cls, flowgraph: Flowgraph) -> "Source":
        if isinstance(flowgraph, Mapping):
            lines = list(_lines(flowgraph))
            return cls("flowgraph", "\n".join(line for line, _ in lines), places=tuple(place for _, place in lines))
        if isinstance(flowgraph, str | os.PathLike):
            return cls(os.fspath(flowgraph))
        raise InputError(f"a flowgraph is a name, a path or a dict, not {flowgraph!r}")

    @property
    def title(self) -> str:
        return Path(self.name).stem

    def located(self, message: str) -> str:
        """A message in which places in a dict stand for line numbers."""
        places = dict(enumerate(self.places, 1))
        return re.sub(r"(?<=^flowgraph):(\d+)", lambda line: places.get(int(line[1]), line[0]), message)

    def changed(self, keys: Mapping[str, object] | None, origin: str = "--set") -> "Source":
        changes = [(origin, f"{key}={written(value)}") for key, value in (keys or {}).items()]
        return replace(self, changes=self.changes + changes)
