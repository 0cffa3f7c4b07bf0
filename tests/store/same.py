"""Equality of nested results, arrays and NaN included."""

import dataclasses

import numpy as np

from jsindy_cli.equations.model import ModelSpec


def assert_same(found, expected, where="result"):
    if isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, err_msg=where, strict=True)
    elif dataclasses.is_dataclass(expected) and not isinstance(expected, ModelSpec):
        assert type(found) is type(expected), where
        for field in dataclasses.fields(expected):
            if field.init:  # any other is a cache
                name = field.name
                assert_same(getattr(found, name), getattr(expected, name), f"{where}.{name}")
    elif isinstance(expected, tuple):
        assert isinstance(found, tuple), where
        assert len(found) == len(expected), where
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{where}[{index}]")
    elif isinstance(expected, float):
        np.testing.assert_equal(found, expected, err_msg=where)
    else:
        assert found == expected, where
