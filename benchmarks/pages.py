"""Rewrite the marked regions of the pages under docs/, and leave the prose around them."""

from __future__ import annotations

from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def rewrite(folder: Path, region: str, text: str) -> None:
    """Put ``text`` between ``<!-- begin:REGION -->`` and ``<!-- end:REGION -->`` in the README or the page that has them."""
    begin, end = f"<!-- begin:{region} -->", f"<!-- end:{region} -->"
    found = False
    for page in [*folder.glob("*.md"), *folder.parent.glob("README.md")]:
        before, opened, rest = page.read_text(encoding="utf-8").partition(begin)
        _, closed, after = rest.partition(end)
        if opened and closed:
            page.write_text(f"{before}{begin}\n{text}\n{end}{after}", encoding="utf-8")
            found = True
    if not found:
        raise RuntimeError(f"no page in {folder} has the markers {begin} and {end}")
