"""Reading a report as a browser would, and making a long night out of a short one."""

import copy
import re
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import numpy as np

from appliance.report.html import render
from appliance.report.results import Results


class Page(HTMLParser):
    def __init__(self, results):
        super().__init__()
        self._builder = TreeBuilder()
        self.source = render(results)
        self.feed(self.source.partition("\n")[2].strip())
        self.root = self._builder.close()
        self.text = text_of(self.root.find("body"))
        self.sections = [section.get("id") for section in self.root.iter("section")]
        figures = self.root.iterfind(".//section[@id='timeline']/figure")
        self.panels = {figure.find("figcaption/b").text: figure for figure in figures}

    def handle_starttag(self, tag, attrs):
        self._builder.start(tag, dict(attrs))
        if tag in ("meta", "link"):
            self._builder.end(tag)

    def handle_endtag(self, tag):
        assert self._builder.end(tag).tag == tag

    def handle_data(self, data):
        self._builder.data(data)

    def row(self, section, name):
        """The cells of a section's first row of that name."""
        rows = self.root.iterfind(f".//section[@id='{section}']//tbody/tr")
        return next([text_of(c) for c in row[1:]] for row in rows if text_of(row[0]) == name)

    def shape(self, panel, kind):
        """A path's numbers, on the grid of 2000 by 400."""
        outline = self.panels[panel].find(f".//path[@class='{kind}']").get("d")
        return np.array(re.findall(r"-?\d+", outline.replace("h0", "")), float)

    def course(self, panel, kind):
        """A line as shares of the time axis, and values as they read from the panel's ticks."""
        x, y = self.shape(panel, kind).reshape(-1, 2).T
        ticks = self.panels[panel].findall(".//g[@class='down']/text")
        places = [4 * float(tick.get("y").rstrip("%")) for tick in ticks]
        values = [float(tick.text.replace("−", "-")) for tick in ticks]
        return x / 2000, np.polyval(np.polyfit(places, values, 1), y)


def text_of(element):
    return " ".join(" ".join(element.itertext()).split())


def repeated(results, times):
    """The same night over and over."""
    tables = {}
    for name, table in results.tables.items():
        tables[name] = {column: np.tile(values, times) for column, values in table.items()}
        column = "onset_s" if "onset_s" in table else "time_s"
        if column not in table or name == "hemoglobin_events":
            tables[name] = table
            continue
        shifts_s = np.repeat(np.arange(times) * results.duration_s, len(table[column]))
        tables[name][column] = tables[name][column] + shifts_s
    summary = copy.deepcopy(results.summary) | {"duration_s": results.duration_s * times}
    return Results(summary, tables)
