"""Write the studies' tables and figures into the manual."""

import argparse
import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).resolve().parents[1]


def arguments(description: str, reps: int | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--dry-run", action="store_true", help="print, and leave the manual alone")
    if reps:
        parser.add_argument("--reps", type=int, default=reps, help="draws for each design")
        parser.add_argument("--jobs", type=int, default=-1, help="joblib workers")
    return parser


def markdown(table: pd.DataFrame, digits: int = 3) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.{digits}f}"
        return str(value)

    rows = [list(table.columns), ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)


def publish(page: str, name: str, content: str | pd.DataFrame, dry_run: bool) -> None:
    """Print the content, and put it between the page's two markers of that name."""
    if isinstance(content, str):
        text = content
    else:
        text = markdown(content)
    print(f"\n{name}\n{text}", flush=True)
    if dry_run:
        return
    begin = f"<!-- begin {name} -->"
    end = f"<!-- end {name} -->"
    path = DOCS / page
    pattern = re.compile(f"{begin}.*?{end}", re.DOTALL)
    new, count = pattern.subn(lambda _: f"{begin}\n\n{text}\n\n{end}", path.read_text("utf-8"))
    if count != 1:
        raise SystemExit(f"{page} must hold the markers of {name!r} once.")
    path.write_text(new, "utf-8")


def publish_figure(figure, name: str, dry_run: bool) -> None:
    if not dry_run:
        figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110)
