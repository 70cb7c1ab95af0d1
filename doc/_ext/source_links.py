"""Let viewcode also link functions that an assignment makes, like ``read_redisca``."""

import ast

from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer

Tags = dict[str, tuple[str, int, int]]  # the kind, first line and last line of a name


def _find_source(app: Sphinx, module: str) -> tuple[str, Tags] | None:
    if not module.startswith("mne_rsa_decode"):
        return None
    analyzer = ModuleAnalyzer.for_module(module)
    analyzer.find_tags()
    tags = dict(analyzer.tags)
    for node in ast.parse(analyzer.code).body:
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            tags[node.targets[0].id] = ("def", node.lineno, node.end_lineno)
    return analyzer.code, tags


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.setup_extension("sphinx.ext.viewcode")
    app.connect("viewcode-find-source", _find_source)
    return {"parallel_read_safe": True}
