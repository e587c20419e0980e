"""A publisher with no board behind it, served by a thread."""

import contextlib
import queue
import threading
from concurrent.futures import Future

from appliance.feed import requests
from appliance.feed.keys import Keyring
from appliance.feed.publisher import Publisher
from appliance.feed.settings import FeedSettings
from tests.loose import loose_result
from tests.supervisor.harness import until


class Box:
    def __init__(self, publisher, keyring):
        self.publisher, self.keyring, self.marks = publisher, keyring, []
        self.work = queue.Queue()

    def do(self, step):
        self.work.put((step, done := Future()))
        return done.result(120)

    def publish(self, topic, times_s, array=None, **fields):
        def step():
            for time_s in times_s:
                self.publisher.publish(loose_result(topic, float(time_s), fields, array))

        self.do(step)

    def status(self):
        self.publish("status", [0], sent=dict(self.publisher.sent))

    def await_subscriber(self, topic):
        until(lambda: self.publisher.wants(topic))

    def answer(self, request):
        if isinstance(request, requests.AddMark):
            self.marks.append(request.text)
        return {"onset_s": 1.0}

    def serve(self, over):
        while not over.is_set():
            self.publisher.serve(self.answer)
            with contextlib.suppress(queue.Empty):
                step, done = self.work.get(timeout=0.002)
                done.set_result(step())


@contextlib.contextmanager
def publishing(folder, endpoint, security="auto"):
    keyring, over = Keyring(folder), threading.Event()
    box = Box(Publisher(FeedSettings(endpoint, security), keyring, folder), keyring)
    box.publisher.begin("night")
    thread = threading.Thread(target=box.serve, args=(over,))
    thread.start()
    try:
        yield box
    finally:
        over.set()
        thread.join()
        box.publisher.close()
