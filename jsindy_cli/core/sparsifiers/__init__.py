"""Sparse regressions that choose terms for a fixed trajectory."""

from jsindy_cli.core.sparsifiers.choice import (
    SPARSIFIERS,
    Selection,
    check_sparsifier,
    choose_support,
)

__all__ = ["SPARSIFIERS", "Selection", "check_sparsifier", "choose_support"]
