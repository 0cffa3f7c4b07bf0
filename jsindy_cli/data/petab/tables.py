"""The files of a PEtab problem, with their rows as text."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import decode, guarded, quoted, read_bytes, unguarded
from jsindy_cli.equations.yaml_file import read_yaml

_COLUMNS = {
    "parameter": ("parameterId", "estimate"),
    "observable": ("observableId", "observableFormula", "noiseFormula"),
    "measurement": ("observableId", "time", "measurement"),
    "condition": ("conditionId",),
    "experiment": ("experimentId", "time"),
    "mapping": ("petabEntityId",),
}


@dataclass(frozen=True)
class Row:
    cells: dict[str, str]
    where: str

    def __getitem__(self, column: str) -> str:
        """Empty if the cell is, or is NaN, or if the table has no such column."""
        cell = self.cells.get(column, "")
        return "" if cell in ("nan", "NaN", "NA") else cell

    def number(self, column: str, default: float | None = None) -> float:
        try:
            value = float(self[column]) if self[column] or default is None else default
        except ValueError:
            value = math.nan
        if math.isnan(value) and (self[column] or default is None):
            raise InputError(
                f"{self.where}: {column} must be a number, not {quoted(self[column])}."
            )
        return value

    def entries(self, column: str) -> list[str]:
        return [each.strip() for each in self[column].split(";")] if self[column] else []


@dataclass(frozen=True)
class Files:
    version: int
    model: Path
    tables: dict[str, list[Row]]  # by their kind, as in "measurement"


def is_petab(data: Sequence[str]) -> bool:
    return len(data) == 1 and Path(data[0]).suffix.lower() in (".yaml", ".yml")


def read_files(path: Path) -> Files:
    content = read_yaml(path)
    version = str(content.get("format_version", "")).split(".")[0]
    if version not in ("1", "2"):
        raise InputError(
            f"{path} is no PEtab problem of format_version 1 or 2. If it is a known file, give it "
            "as known=FILE, beside the data."
        )
    problems = content.get("problems") or [{}]
    if not isinstance(problems, list) or len(problems) != 1 or not isinstance(problems[0], Mapping):
        raise InputError(f"{path}: several problems in one file are not supported.")
    content = {**content, **problems[0]}
    for name in content.get("extensions") or ():
        raise InputError(f"{path}: the extension {quoted(str(name))} is not supported.")
    models = _paths(content.get("sbml_files"), path)
    listed = content.get("model_files") or {}
    for entry in listed.values() if isinstance(listed, Mapping) else [None]:
        if not isinstance(entry, Mapping) or str(entry.get("language")).lower() != "sbml":
            language = entry.get("language") if isinstance(entry, Mapping) else entry
            raise InputError(
                f"{path}: the model language {quoted(str(language))} is not supported."
            )
        models += _paths(entry.get("location"), path)
    if len(models) != 1:
        raise InputError(f"{path} has {len(models)} models, and exactly one is supported.")
    tables = {}
    for kind, columns in _COLUMNS.items():
        files = _paths(content.get(f"{kind}_files") or content.get(f"{kind}_file"), path)
        tables[kind] = [row for file in files for row in _rows(file, columns)]
        limits.ROWS.check(len(tables[kind]), str(path))
        if kind in ("observable", "measurement") and not tables[kind]:
            raise InputError(f"{path} has no {kind}s.")
    return Files(int(version), models[0], tables)


def by_id(rows: Sequence[Row], column: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if not row[column] or found.setdefault(row[column], row) is not row:
            raise InputError(
                f"{row.where}: the {column} {quoted(row[column])} is empty or repeated."
            )
    return found


def table_text(rows: Sequence[Mapping[str, str]]) -> str:
    text = io.StringIO()
    columns = list(dict.fromkeys(column for row in rows for column in row))
    writer = csv.DictWriter(text, columns, delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: _as_text(cell) for column, cell in row.items()} for row in rows)
    return text.getvalue()


def _as_text(cell: str) -> str:
    """A spreadsheet must not run it, and a list of numbers must stay one."""
    return (
        cell if re.fullmatch(r"([-+]?(inf|[\d.]+(e[-+]?\d+)?);?)*", cell, re.I) else guarded(cell)
    )


def _paths(entry: Any, problem: Path) -> list[Path]:
    names = entry if isinstance(entry, list) else [entry] * (entry is not None)
    limits.FILES.check(len(names), str(problem))
    for name in names:
        if not isinstance(name, str) or "://" in name:
            raise InputError(
                f"{problem}: {quoted(str(name))} is no local file. Save it beside the problem."
            )
    return [problem.parent / name for name in names]


def _rows(path: Path, required: Sequence[str]) -> list[Row]:
    text = decode(read_bytes(path, limits.PETAB_BYTES), str(path))[0]
    reader = csv.reader(io.StringIO(text, newline=None), delimiter="\t")
    try:
        lines = [(reader.line_num, [unguarded(cell.strip()) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None
    (_, header), *lines = [line for line in lines if any(line[1])] or [(0, [])]
    for column in (column for column in required if column not in header):
        raise InputError(
            f"{path} has no column {quoted(column)}. Its cells must be separated by tabs."
        )
    for line, _ in (line for line in lines if any(line[1][len(header) :])):
        raise InputError(f"{path}, line {line}: there are more cells than the header has names.")
    return [
        Row(dict(zip(header, cells, strict=False)), f"{path}, line {line}") for line, cells in lines
    ]
