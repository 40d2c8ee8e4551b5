"""Reading a report's page, and making one with no drawing."""

import base64
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import hpchoms


class Page(HTMLParser):
    """The tags, the text and table rows of each section, and the images by description."""

    def __init__(self, path):
        super().__init__()
        self.source = path.read_text(encoding="utf-8")
        self.tags, self.text, self.rows, self.images = [], {}, {}, {}
        self._section, self._in_cell = "top", False
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        if tag in ("section", "footer"):
            self._section = attributes.get("id", tag)
        elif tag == "tr":
            self.rows.setdefault(self._section, []).append([])
        elif tag in ("th", "td"):
            self._in_cell = True
            self.rows[self._section][-1].append("")
        elif tag == "img":
            self.images.setdefault(attributes["alt"], []).append(base64.b64decode(attributes["src"].split(",")[1]))

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("th", "td")

    def handle_data(self, data):
        gap = "" if data.startswith(",") else " "
        self.text[self._section] = f"{self.text.get(self._section, '')}{gap}{data}"
        if self._in_cell:
            self.rows[self._section][-1][-1] += data

    def numbers(self, section, label):
        """The numbers in a table's row."""
        row = next(row for row in self.rows[section] if row[0].startswith(label))
        return [float(text.replace(",", "").removesuffix(" %")) for text in row[1:] if text[0] not in "(–"]

    def pixels(self, description, number=0):
        return np.asarray(Image.open(io.BytesIO(self.images[description][number])).convert("RGB"), float)


@pytest.fixture(scope="session")
def read_page():
    return Page


@pytest.fixture
def scenes(monkeypatch):
    """What would be drawn, without the seconds that pyvista takes to start."""
    drawn = {}

    def render(scenes, scratch):
        drawn.update(scenes)
        for name in scenes:
            (scratch / f"{name}.png").write_bytes(b"\x89PNG")

    monkeypatch.setattr("hpchoms.report.pictures._render", render)
    return drawn


@pytest.fixture
def report(scenes, monkeypatch):
    """The page of a folder, with neither pictures nor charts."""
    monkeypatch.setattr("hpchoms.report.charts.line_chart", lambda *lines, **options: b"<svg/>")
    return lambda folder: Page(hpchoms.write_report(folder))
