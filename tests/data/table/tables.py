"""A small table, and ways to write it down and read it back."""

import numpy as np

from jsindy_cli.data.table import TableSettings, read_tables

CLEAN = "t,x,y\n0,1.5,10\n0.5,2.25,20.5\n1,-3,30\n1.5,4,1234.5\n"
TIME = [0, 0.5, 1, 1.5]
VALUES = [[1.5, 10], [2.25, 20.5], [-3, 30], [4, 1234.5]]


def read(folder, content, **settings):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_tables(path, TableSettings(**settings))


def grid(table):
    """The distinct times, and the values at them with NaN where a state was not read."""
    rows = table.observations
    keys, line = np.unique(np.column_stack([rows.run, rows.time]), axis=0, return_inverse=True)
    values = np.full((len(keys), len(rows.states)), np.nan)
    values[line.ravel(), rows.matrix.argmax(axis=1)[rows.channel]] = rows.value
    return keys[:, 1], values


def assert_holds(table, time=TIME, values=VALUES):
    found_time, found_values = grid(table)
    np.testing.assert_allclose(found_time, time, rtol=1e-14, atol=0)
    np.testing.assert_array_equal(found_values, values)


def said(table):
    return "\n".join(table.summary.lines())
