#!/bin/bash
# usage: test.sh [PYTEST_OPTION...]. Boots the built image under QEMU, and builds it if there is none.
# shellcheck source=image/common.sh
. "$(dirname "$0")/common.sh"

compgen -G "$BUILD_DIR/somnobox-*.sha256" > /dev/null || "$IMAGE_DIR/build.sh"
"$IMAGE_DIR/tools.sh"
cd "$SOURCE_DIR"
export BUILD_DIR CACHE_DIR PYTHON
exec "$PYTHON" -m pytest -v --durations=0 --durations-min=1 --timeout=0 -p no:cacheprovider \
    -n auto --maxprocesses 5 --dist loadfile --no-loadscope-reorder \
    -o 'python_files=scenario_*.py' tests/image/emulated "$@"
