"""The method of Hsu et al. (arXiv 2511.18555), with its fixed weights and its sparsifiers."""

from jsindy_cli.core.paper.method import fit_paper

__all__ = ["fit_paper"]
