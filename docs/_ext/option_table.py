"""The ``option-table`` directive: the command's options, from where they are defined."""

import itertools
from dataclasses import Field, fields
from typing import Any

from docstrings import flags_as_code
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import sparcom.options
from sparcom.options import Options, flag


class OptionTable(SphinxDirective):
    """Write a heading and a Markdown table for each group of options."""

    def run(self) -> list[nodes.Node]:
        """Return the tables."""
        self.env.note_dependency(sparcom.options.__file__)
        tables: list[nodes.Node] = []
        for group, options in itertools.groupby(fields(Options), lambda o: o.metadata["group"]):
            rows = "\n".join(["| Option | Meaning |", "|---|---|", *map(_row, options)])
            table = self.parse_text_to_nodes(rows)
            title = nodes.rubric("", "", *self.parse_inline(flags_as_code(group))[0])
            tables += [title, nodes.container("", *table, classes=["options"])]
        return tables


def _row(option: Field) -> str:
    about = option.metadata
    spelling = f"`{flag(option.name)} {about['metavar'] or ''}".rstrip() + "`"
    if about["kind"].typed is bool and option.default is None:
        spelling += f" `{flag('no_' + option.name)}`"
    default = f" Default: {option.default}." if option.default else ""
    return f"| {spelling} | {flags_as_code(about['help'])}{default} |"


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the directive."""
    app.add_directive("option-table", OptionTable)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
