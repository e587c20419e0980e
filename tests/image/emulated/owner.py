"""What the owner writes in the setup file, and does from another computer."""

import json
import re
import urllib.error
import urllib.request

from tests.image.emulated.box import PATIENCE_S

SETUP = {
    "name": "Bedroom",
    "password": "sieben Schläfer #7",
    "wifi_name": "Café",
    "wifi_password": "a secret of the house",
    "wifi_country": "Germany",  # A mistake.
    "time_zone": "europe/berlin",
    "board": "simulated",
    "network_feed": "Yes",
}
CONFIG = "/var/lib/somnobox/config.toml"
MOUNT_BUNDLES = (
    "mkdir -p /run/bundles; mountpoint -q /run/bundles || mount -r /dev/vdb /run/bundles"
)


def fill_in(card, **values):
    """Edits the setup file of a newly flashed card, as an owner on Windows would."""
    text = card.read_file("somnobox.txt").decode()
    for key, value in (SETUP | values).items():
        text = re.sub(rf"(?m)^{key} =[^\r]*", f"{key} = {value}", text)
    card.write_file("somnobox.txt", text.encode("utf-16"))


def prepare(box, image, **values):
    box.cut_power()
    box.card.flash(image, size_gib=8)
    fill_in(box.card, ssh_key=box.public_key, **values)


def restart_with(box, simulate):
    edit = f"sed -i 's/^simulate = .*/simulate = {simulate}/' {CONFIG}"
    box.sh(f"{edit} && sync && systemctl restart somnobox")


def update_command(name, *flags):
    return f"{MOUNT_BUNDLES}; somnobox update /run/bundles/{name}.raucb {' '.join(flags)}"


class Page:
    def __init__(self, box):
        self._url = f"http://127.0.0.1:{box.ports[8080]}"
        handlers = urllib.request.HTTPCookieProcessor(), urllib.request.ProxyHandler({})
        self._browser = urllib.request.build_opener(*handlers)

    def ask(self, path, body=None, kind="application/json", method=None):
        """The status code and the answer."""
        headers = {"Content-Type": kind}
        request = urllib.request.Request(self._url + path, body, headers, method=method)
        try:
            with self._browser.open(request, timeout=PATIENCE_S) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def call(self, method, path, **fields):
        """The answer to a request that must succeed."""
        body = None if method == "GET" else json.dumps(fields).encode()
        code, answer = self.ask(path, body, method=method)
        assert code == 200, (path, code, answer)
        return json.loads(answer)

    def log_in(self):
        self.call("POST", "/api/login", password=SETUP["password"])
        return self

    def upload(self, bundle):
        answer = self.ask("/api/update", bundle.read_bytes(), "application/octet-stream")
        assert answer[0] == 200, answer
