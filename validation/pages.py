"""Rewriting the measured tables in a page of the docs."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def rewrite(page: str, section: str, text: str) -> None:
    """Replace what stands between a section's two markers."""
    path, marker = DOCS / page, f"<!-- {section} -->"
    pattern = re.compile(f"{re.escape(marker)}.*?<!-- end -->", re.DOTALL)
    content, count = pattern.subn(
        lambda _: f"{marker}\n{text}\n<!-- end -->", path.read_text("utf-8")
    )
    if count != 1:
        raise ValueError(f"{path} has no place for {section}")
    path.write_text(content, "utf-8")
