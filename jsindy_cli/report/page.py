"""The report as one HTML page that loads nothing and runs nothing."""

import base64
import re
from collections.abc import Sequence
from importlib import resources
from io import BytesIO

import jinja2
from PIL import Image

from jsindy_cli.report.section import Section

_MOST_ROWS = 500


def to_html(sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["embedded"] = _embedded
    # An equation wraps between its terms.
    environment.filters["pieces"] = re.compile(r" (?=[+-] )").split
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(sections=sections, most_rows=_MOST_ROWS)


def _embedded(png: bytes) -> str:
    """In 256 colours, which makes the page small enough to mail."""
    file = BytesIO()
    Image.open(BytesIO(png)).quantize(method=Image.Quantize.FASTOCTREE).save(file, "png")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
