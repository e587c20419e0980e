"""The page in headless Chromium, beside MNE's signal browser; and what open browsers cost.

Times are wall times, from the click to the frame that shows the result. Give a folder that holds
an analyzed 8-hour night to spare making one.
"""

import contextlib
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from appliance.storage.night import store
from tests.benchmarks.processes import MB, free_endpoint, running
from tests.benchmarks.table import Row, show
from tests.web.browsing import LAPTOP, PHONE, chromium

NIGHT_S, WATCH_S, BROWSERS, OPENINGS, JUMPS = 8 * 3600, 60, 5, 3, 50
_TIMED = """async ([act, argument, selector]) => {
  const frame = () => new Promise(requestAnimationFrame);
  const began = performance.now();
  if (act === "open") location.hash = argument;
  else {
    const field = document.querySelector("[type=number]");
    field.value = argument;
    field.dispatchEvent(new Event("change"));
  }
  while (!document.querySelector(selector)) await frame();
  await frame();
  await new Promise(setTimeout);
  return (performance.now() - began) / 1000;
}"""


@contextlib.contextmanager
def serving(data, endpoint):
    port = free_endpoint().rpartition(":")[2]
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "config.toml")).write_text('state = "."')
        words = ["serve", "--config", config, "--data", data, "--feed", endpoint, "--port", port]
        with psutil.Popen([sys.executable, "-m", "appliance", *words], stdout=subprocess.PIPE) as p:
            try:
                p.stdout.readline()
                yield p, f"http://127.0.0.1:{port}/"
            finally:
                p.terminate()


def our_times(browser, night, epochs):
    """Each opening is by a new server, which has read nothing of the night."""
    openings = []
    for _ in range(OPENINGS):
        with (
            serving(night.path.parent, free_endpoint()) as (_, url),
            browser.new_page(viewport=LAPTOP) as page,
        ):
            page.goto(f"{url}#/nights")
            page.locator("a.night-row").first.wait_for()
            openings.append(page.evaluate(_TIMED, ["open", f"#/nights/{night.name}", ".pointer"]))
            if len(openings) == OPENINGS:
                page.evaluate(_TIMED, ["open", f"#/nights/{night.name}/1", "[data-epoch='1']"])
                jumps = [page.evaluate(_TIMED, ["jump", n, f"[data-epoch='{n}']"]) for n in epochs]
    return openings, jumps


def mne_times(night):
    """To the first page of the same leads, and to each next one, drawn without a screen."""
    import matplotlib
    import mne
    from matplotlib.backend_bases import KeyEvent

    matplotlib.use("Agg")
    labels = [channel.label for channel in night.setup.channels]
    openings, steps = [], []
    for _ in range(OPENINGS):
        began = time.perf_counter()
        raw = mne.io.read_raw_bdf(night.path / "signals.bdf", include=labels, verbose="error")
        canvas = raw.plot(duration=30, highpass=0.3, lowpass=35, show=False, verbose="error").canvas
        canvas.draw()
        openings.append(time.perf_counter() - began)
    for _ in range(JUMPS):
        began = time.perf_counter()
        canvas.callbacks.process(
            "key_press_event", KeyEvent("key_press_event", canvas, "shift+right")
        )
        steps.append(time.perf_counter() - began)
    return openings, steps


def review_rows(browser, night):
    epochs = random.Random(0).sample(range(3, int(night.duration_s // 30), 2), JUMPS)
    (openings, jumps), (peer_openings, steps) = our_times(browser, night, epochs), mne_times(night)

    def row(measure, pick, ours, theirs, target_s):
        figures = f"{pick(ours):.3f} s", f"{pick(theirs):.3f} s (MNE)", f"{target_s} s"
        return Row(measure, *figures, pick(ours) <= target_s)

    return [
        row("Open an 8 h night, median", statistics.median, openings, peer_openings, 1),
        row(f"Show any epoch, median of {JUMPS}", statistics.median, jumps, steps, 0.1),
        row("… the slowest", max, jumps, steps, 0.1),
    ]


def watch(run, server):
    """The board's counts over a while, and the server's share of a core."""
    before, cpu_s = run.status["board"], sum(server.cpu_times()[:2])
    time.sleep(WATCH_S)
    names = ("samples", "lost", "late", "overflowed")
    counts = {name: run.status["board"][name] - before[name] for name in names}
    return counts, (sum(server.cpu_times()[:2]) - cpu_s) / WATCH_S


def load_rows(browser):
    """The simulated chips convert on the real clock, so a late recorder loses samples."""
    with (
        running("--simulate", settings="simulation.real_clock = true") as run,
        serving(run.data, run.endpoint) as (server, url),
        contextlib.ExitStack() as pages,
    ):
        while run.status["time_s"] < 10:
            assert run.process.poll() is None
            time.sleep(0.5)
        alone, idle_share = watch(run, server)
        for size in ([LAPTOP, PHONE] * BROWSERS)[:BROWSERS]:
            # The box serves the same with or without the animation, which would only make the
            # browsers, here on the recorder's own cores, draw more often.
            page = pages.enter_context(browser.new_page(viewport=size, reduced_motion="reduce"))
            page.goto(f"{url}#/live")
            page.locator(".card:not(.stale) canvas[aria-label='Raw signals']").wait_for()
        (watched, share), resident_mb = watch(run, server), server.memory_info().rss / MB

    def row(measure, *names):
        ours, theirs = (sum(counts[name] for name in names) for counts in (watched, alone))
        figures = f"{ours} of {watched['samples']}", f"{theirs} of {alone['samples']} (no browser)"
        return Row(measure, *figures, "0", ours == 0)

    return [
        row(f"Samples lost or late with {BROWSERS} live browsers", "lost", "late"),
        row("… of them, dropped because the recorder fell behind the loop", "overflowed"),
        Row("… the page's share of a core", f"{share:.1%}", f"{idle_share:.1%} (no browser)"),
        Row("… its memory", f"{resident_mb:.0f} MB"),
    ]


def rows(data=None):
    with contextlib.ExitStack() as stack:
        if data:
            night = store.list_nights(Path(data))[-1]
        else:
            flags = ("--simulate", "--speed", "max", "--duration", NIGHT_S)
            night = stack.enter_context(running(*flags)).wait()
        browser = stack.enter_context(chromium())
        return review_rows(browser, night) + load_rows(browser)


if __name__ == "__main__":
    show(rows(*sys.argv[1:]))
