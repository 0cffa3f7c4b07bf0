"""A Parquet or Feather file as a sheet."""

import io

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.data.table.frames import frame_sheet
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Sheet


def feather_sheet(content: bytes, source: str, settings: TableSettings) -> Sheet:
    _need_pyarrow(source, "Feather")
    from pyarrow import BufferReader, dataset

    fragment = dataset.IpcFileFormat().make_fragment(BufferReader(content))
    rows, columns = fragment.count_rows(), len(fragment.physical_schema)
    limits.ROWS.check(rows, source)
    limits.COLUMNS.check(columns, source)
    limits.CELLS.check(rows * columns, source)
    limits.DATA_BYTES.check((table := fragment.to_table()).nbytes, f"{source}, unpacked,")
    return frame_sheet(table.to_pandas(), source, settings)


def _need_pyarrow(source: str, kind: str) -> None:
    try:
        import pyarrow  # noqa: F401
    except ImportError:
        raise InputError(
            f"{source} is a {kind} file, which needs pyarrow. Install jsindy with its `parquet` "
            'extra: pip install ".[parquet]" in the checkout.'
        ) from None


def parquet_sheet(content: bytes, source: str, settings: TableSettings) -> Sheet:
    _need_pyarrow(source, "Parquet")
    from pyarrow import parquet

    facts = parquet.read_metadata(io.BytesIO(content))
    limits.ROWS.check(facts.num_rows, source)
    limits.COLUMNS.check(facts.num_columns, source)
    groups = [facts.row_group(k) for k in range(facts.num_row_groups)]
    chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
    limits.CELLS.check(sum(chunk.num_values for chunk in chunks), source)
    limits.DATA_BYTES.check(sum(group.total_byte_size for group in groups), f"{source}, unpacked,")
    # Text stays a dictionary of its distinct values, which a small file could repeat without end.
    texts = [chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=list(set(texts))).read()
    return frame_sheet(table.to_pandas(), source, settings)
