"""Adding and removing the staging network's weights. Nothing else ever downloads them."""

from __future__ import annotations

import hashlib
import http.client
import io
import urllib.request
from collections.abc import Callable
from pathlib import Path

import numpy as np

from appliance.analysis.staging.model import digest
from appliance.analysis.staging.network_convert import convert
from appliance.analysis.staging.network_weights import NETWORK_HASH, weights_file
from appliance.signals import InputError
from appliance.storage import atomic

COMMIT = "c8ff3f6f857299eb2bf2e9400483084d5ecd4106"
URL = f"https://raw.githubusercontent.com/Dreem-Organization/RobustSleepNet/{COMMIT}"
SHA256_BY_MODEL = {
    "0dfcee73-055a-4c4d-929c-8fdf630e14f1": (
        "f25df5e1efc3c43ef1d487f03b3430ef691070bb58fca78b560150e23f63fe0a"
    ),
    "415fe39c-0729-41b6-bf8a-a04570042f5c": (
        "e92df6faeb56fe36367918a1330a2edb648aa0ad8cbac7d67a59b02f941d4189"
    ),
    "8f1969fa-0f79-426e-aaa5-7ab3a076a215": (
        "5326139c6d03a5c3e1bfc6f508975ae1904e9456df8a808fcd23611c9a786586"
    ),
    "a2eb4aed-90de-4968-8535-a424588c0dfa": (
        "e79d91595e25feece64348a1e3ca537529e0a3a28a5eaecfacfdb5ed68a13eb0"
    ),
    "be685bd5-eaab-4c22-b2e6-c487ecc8773c": (
        "ba5c89d648257526f6f80cdc0f7bee00964bb02c9e3a0355f2ebefac683620e1"
    ),
    "e5844e92-6b9b-4033-8362-2f139c7bab0e": (
        "97d86e0c2c1dd6628205a5ea5727800124b9bb60d3978acf8e87d702f491c3b1"
    ),
    "fdbd193a-0408-4fc8-9a6a-a18351459512": (
        "07ed101eb18e0bff0d72f5f547e261edc5cc4bf7c7de41fe1d5d7f9d96c4a9f7"
    ),
}
"""Each of the authors' models was trained with another of their seven data sets left out."""
_FOLDER, _FILE = "pretrained_model", "best_model.gz"
# Each file has 0.75 MB.
_MOST_BYTES = 2**20
_SILENCE_S = 30


def add_weights(
    folder: Path | None = None, progress: Callable[[float], None] | None = None
) -> Path:
    """Checks and converts the authors' files from a folder, or else from their repository."""
    if folder and not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    path = weights_file()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from error
    archives = []
    for model, sha256 in SHA256_BY_MODEL.items():
        source, archive = _read(folder, model) if folder else _download(model)
        if hashlib.sha256(archive).hexdigest() != sha256:
            raise InputError(
                f"{source}: this is not the authors' file at commit {COMMIT[:7]} (its SHA-256 "
                "differs); get it again, and do not unpack it"
            )
        archives.append(archive)
        if progress:
            progress(len(archives) / len(SHA256_BY_MODEL))
    arrays = convert(archives)
    if digest(arrays) != NETWORK_HASH:
        raise InputError("the weights came out wrong in conversion; install Somnobox again")
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    try:
        atomic.write_bytes(path, content.getvalue())
    except OSError as error:
        raise _unwritable(path, error) from error
    return path


def remove_weights() -> bool:
    """Deletes the weights, and says whether there were any."""
    path = weights_file()
    if not (path.exists() or path.is_symlink()):
        return False
    try:
        path.unlink()
    except OSError as error:
        raise _unwritable(path, error) from error
    return True


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path.parent}: {error.strerror}; set SOMNOBOX_MODEL_DIR to a folder that you can write "
        "to. On the box, the weights come with the image: see 'make image' in docs/install.md"
    )


def _read(folder: Path, model: str) -> tuple[str, bytes]:
    for path in (folder / model / _FILE, folder / _FOLDER / model / _FILE):
        if path.is_file():
            with path.open("rb") as file:
                return str(path), file.read(_MOST_BYTES)
    raise InputError(
        f"{folder}: {model}/{_FILE} is missing; give a copy of the authors' repository, or of "
        f"its folder {_FOLDER}"
    )


def _download(model: str) -> tuple[str, bytes]:
    url = f"{URL}/{_FOLDER}/{model}/{_FILE}"
    try:
        with urllib.request.urlopen(url, timeout=_SILENCE_S) as response:
            return url, response.read(_MOST_BYTES)
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", None) or error
        raise InputError(
            f"{url}: {cause}; check the connection, or get the files elsewhere and run "
            "'somnobox model add DIR'"
        ) from error
