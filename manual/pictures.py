"""Take the manual's pictures. Each job's page is followed in an empty folder, and Chromium shows what it wrote."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from examples import ROOT, blocks

# The page that shows each job's outcome.
OUTCOMES = {
    "base-model": "town/reports/base_against_counts.html",
    "closure": "city/reports/closure_roadworks_against_closure_base.html",
    "development": "city/reports/site_estate_against_site_base.html",
    "appraisal": "town/reports/study.html",
}


def follow(job: str, folder: Path) -> None:
    """Save the files of a job's page, and run its commands."""
    for block in blocks(f"docs/{job}.md"):
        if block.file:
            block.save(folder)
        for command in block.commands():
            subprocess.run([sys.executable, "-m", "aeq_cmm", *command], cwd=folder, check=True)


def first_screen(page: Path) -> bytes:
    """Return what a desktop's browser shows of a page, as a PNG file."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1280, "height": 800})
        tab.goto(page.as_uri())
        tab.wait_for_function("globalThis.report || !document.querySelector('#frame')")
        tab.wait_for_timeout(2000)
        return tab.screenshot()


if __name__ == "__main__":
    for job in sys.argv[1:] or OUTCOMES:
        with TemporaryDirectory() as scratch:
            follow(job, Path(scratch))
            picture = first_screen(Path(scratch, OUTCOMES[job]))
        (ROOT / "docs" / "pictures" / f"{job}.png").write_bytes(picture)
