#!/bin/bash
# usage: model.sh ROOT. Adds the staging network's weights if MODEL is their folder, or "fetch".
# shellcheck source=image/common.sh
. "$(dirname "$0")/common.sh"

export SOMNOBOX_MODEL_DIR=$1/usr/share/somnobox/model

add() { PYTHONPATH=$SOURCE_DIR "$PYTHON" -m appliance model add "$@" > /dev/null; }

if [ -z "${MODEL:-}" ]; then
    say "Without MODEL, this image stages by the trees alone. See docs/install.md."
    exit 0
fi
say "Adding the staging network's weights"
if [ "$MODEL" = fetch ]; then add; else add -- "$MODEL"; fi
cp "$IMAGE_DIR/robustsleepnet-license.txt" "$SOMNOBOX_MODEL_DIR/LICENSE.txt"
