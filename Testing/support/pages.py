"""Reads our HTML pages, as tags and text or through a browser."""

import base64
import io
import os
import shutil
import subprocess
import tempfile
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
from PIL import Image


class Page(HTMLParser):
    def __init__(self, source):
        """`source` is a path, or the page's bytes."""
        super().__init__()
        self.tags, self.text = [], ""
        self.feed((source if isinstance(source, bytes) else Path(source).read_bytes()).decode())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def picture(self, description):
        (source,) = (a["src"] for _, a in self.tags if a.get("alt") == description)
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(source.split(",")[1]))))


def screenshot(page, picture, width, height):
    """The top of a page, as Chromium draws it."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        raise SystemExit("Screenshots need chromium on the PATH.")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--hide-scrollbars",
    ]
    flags.append(f"--window-size={width},{height}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags += [f"--user-data-dir={profile}", f"--screenshot={picture}"]
        subprocess.run([browser, *flags, page.resolve().as_uri()], check=True, capture_output=True)
