"""The sources of plug-ins that fail, and the words that must tell of each."""

ANALYZER = """
import os, sys, time, ctypes, numpy as np
from typing import ClassVar
from somnobox import plugin

def columns(name, lengths=(1, 1)):
    class Rows(plugin.Columns):
        table: ClassVar = name
        a: plugin.Floats
        b: plugin.Floats
    return plugin.AnalyzerOutput.of(Rows(*map(np.zeros, lengths)))

class Other(plugin.TopicMessage, frozen=True):
    topic: ClassVar = plugin.plugin_topic("other")

class Analyzer:
    def feed(self, block):
        print("noise on standard output")
        return {feed}
    def finish(self):
        return {finish}

def build(setup, settings, parts):
    return Analyzer()

def summarize(scored, settings):
    return {summarize}

def report(scored, settings):
    return {report}
"""
SEGFAULT = "__import__('ctypes').string_at(0)"


def analyzer(**calls):
    nothing = "plugin.AnalyzerOutput()"
    sound = {"feed": "[]", "finish": nothing, "summarize": nothing, "report": "None"}
    return ANALYZER.format(**sound | calls)


BROKEN = {
    "no_import": ("import absent_library", "'absent_library' (no_import_plugin.py, line 1)"),
    "hangs": ("import time; time.sleep(3600)", "it hung for 0.5 s on import"),
    "exits": ("import os; os._exit(3)", "it exited with status 3 on import"),
    "crashes": (SEGFAULT, "it crashed: Segmentation fault on import"),
    "crashes_fed": (analyzer(feed=SEGFAULT), "it crashed: Segmentation fault)"),
    "raises": (analyzer(feed="1 / 0"), "ZeroDivisionError"),
    "rubbish": (analyzer(feed="[{'a': 1}]"), "it gave dict, not message.at"),
    "wrong_topic": (analyzer(feed="[Other().at(0)]"), "and not plugin.other"),
    "our_table": (analyzer(finish="columns('epochs')"), "'epochs' is not named our_table"),
    "ragged": (analyzer(finish="columns('ragged', (1, 2))"), "columns of one length"),
    "bad_figures": (analyzer(summarize=SEGFAULT), "bad_figures figures failed (it crashed"),
    "bad_report": (analyzer(report="sys.exit()"), "bad_report section of the report failed"),
    "sleep": (analyzer(), "its name is taken by a built-in part"),
    "No Name": (analyzer(), "small letters, digits and underscores"),
}
