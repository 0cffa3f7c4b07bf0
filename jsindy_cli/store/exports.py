"""The fitted equations as text, as LaTeX, as Python and as a known file."""

import re
from pathlib import Path
from typing import Any

import yaml

from jsindy_cli.common.text import tidy
from jsindy_cli.equations.printing import equations_latex, equations_text
from jsindy_cli.store.files import refuse_existing, write_text
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.known_file import HEADER, known_text
from jsindy_cli.store.python_model import python_module
from jsindy_cli.store.sbml_file import sbml_text

_DOCUMENT = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath}
\allowdisplaybreaks
\pagestyle{empty}
\begin{document}
\begin{align*}
%s
\end{align*}
\end{document}
"""
_LATEX_WIDTH = 80  # characters that fit on a line of the page


def write_exports(folder: Path, stored: StoredFit, overwrite: bool = False) -> list[Path]:
    """Write the equations, model.py and known.yaml, and any model.xml and parameters.tsv."""
    fit, span = stored.fit, stored.observations.spans[0]
    texts = {
        folder / "equations.txt": "\n".join(map(tidy, equations_text(fit))) + "\n",
        folder / "equations.tex": _DOCUMENT % " \\\\\n".join(map(_wrapped, equations_latex(fit))),
        folder / "model.py": python_module(
            fit, span, stored.time_axis, stored.input_kinds, stored.observations.records
        ),
    }
    if stored.parameter_table:
        texts[folder / "parameters.tsv"] = stored.parameter_table
    if _key(stored, "export") == "sbml":
        texts[folder / "model.xml"] = sbml_text(stored)
    if not overwrite:
        refuse_existing(*texts)
    files = [write_text(path, text, overwrite) for path, text in texts.items()]
    known, rows = folder / "known.yaml", stored.observations
    if not known.exists() or (overwrite and _is_replaceable(known, stored)):
        hidden = [name for name, unseen in zip(rows.states, rows.hidden, strict=True) if unseen]
        files.append(write_text(known, known_text(fit, hidden), overwrite))
    return files


def _key(stored: StoredFit, key: str) -> Any:
    config = yaml.safe_load(stored.config)
    return config.get(key) if isinstance(config, dict) else None


def _is_replaceable(path: Path, stored: StoredFit) -> bool:
    """A known file of the user's own, or one that this fit has read, is never written over."""
    source = _key(stored, "known")
    if isinstance(source, str) and Path(source).expanduser().resolve() == path.resolve():
        return False
    return path.is_file() and path.read_bytes().startswith(HEADER.encode())


def _wrapped(equation: str) -> str:
    """Broken before a plus or minus that lies outside all braces and brackets."""
    depth, starts = 0, [0]
    for token in re.finditer(r"\\left\b|\\right\b|\\.|[{}]| [+-] ", equation):
        depth += {"{": 1, r"\left": 1, "}": -1, r"\right": -1}.get(token[0], 0)
        if depth == 0 and token[0].startswith(" "):
            starts.append(token.start())
    lines = [""]
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        piece = equation[start:stop]
        if lines[-1] and _printed_length(lines[-1] + piece) > _LATEX_WIDTH:
            lines.append("")
        lines[-1] += piece
    return " \\\\\n  &\\quad{}".join(lines)


def _printed_length(latex: str) -> int:
    """A command such as \\pm or \\theta prints about one character."""
    return len(re.sub(r"\\[A-Za-z]+", "c", re.sub(r"\\(text|left|right)\b|\\,|[{}_^]", "", latex)))
