"""An SBML file, checked before libSBML sees it."""

from pathlib import Path
from typing import Any
from xml.parsers import expat

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted, read_bytes, tidy

_CORE_NAMESPACE = "http://www.sbml.org/sbml/"


def libsbml() -> Any:
    try:
        import libsbml
    except ImportError:
        raise InputError(
            'SBML and PEtab need python-libsbml. Install it with pip install "jsindy[sbml]", or in '
            'a checkout with pip install ".[sbml]".'
        ) from None
    return libsbml


def read_document(path: Path) -> Any:
    """libSBML's document, which has a model."""
    library, content = libsbml(), read_bytes(path, limits.SBML_BYTES)
    encoding = _check_xml(content, path)
    text = content.decode(encoding).removeprefix("\ufeff")
    # Its declaration may name an encoding that the text no longer has.
    body = text[text.index("?>") + 2 :] if text.startswith("<?xml") else text
    document = library.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{body}')
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            raise InputError(f"{path}, line {error.getLine()}: {tidy(error.getShortMessage())}.")
    if document.getModel() is None:
        raise InputError(f"{path} holds no SBML model.")
    return document


def _check_xml(content: bytes, path: Path) -> str:
    """Returns its encoding."""
    parser, depth = expat.ParserCreate(namespace_separator=" "), 0
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8"

    def declared(_: str, name: str | None, __: int) -> None:
        nonlocal encoding
        encoding = name or encoding

    def refuse_doctype(*_: Any) -> None:
        raise InputError(f"{path} has a DOCTYPE. SBML has none, and entities are not expanded.")

    def opened(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        limits.XML_DEPTH.check(depth, str(path))
        if depth == 1 and not (name.startswith(_CORE_NAMESPACE) and name.endswith(" sbml")):
            raise InputError(f"{path} is no SBML file: it opens with {quoted(name.split()[-1])}.")
        for key, value in attributes.items() if depth == 1 else ():
            if key.endswith(" required") and value.strip() in ("true", "1"):
                package = key.split()[0].split("/")[-2:][0]
                raise InputError(
                    f"{path} needs the SBML package {quoted(package)}, which is not supported."
                )

    def closed(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.XmlDeclHandler, parser.StartDoctypeDeclHandler = declared, refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not well-formed XML: {error}.") from None
    return encoding
