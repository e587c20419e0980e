#!/bin/bash
# Prints the path of release 0.1.0's card image, from which the tests update. It is built from the
# history with that commit's own scripts, trusts today's key, and is kept in the cache.
# shellcheck source=image/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=image/keys.sh
. "$IMAGE_DIR/keys.sh"

COMMIT=a568cde

folder=$CACHE_DIR/first-release
image=$folder/$COMMIT-$(keyring | sha256sum | cut -c -12).img.zst

if [ ! -s "$image" ]; then
    git -C "$SOURCE_DIR" cat-file -e "$COMMIT^{commit}" 2> /dev/null ||
        die "commit $COMMIT is not in this checkout's history; run 'git fetch --unshallow' in a clone"
    say "Building release 0.1.0"
    mkdir -p "$folder/source"
    git -C "$SOURCE_DIR" archive $COMMIT | tar -C "$folder/source" -x
    # It makes a Python environment of its own, and takes none of the options of this build.
    env -u PYTHON -u VENV -u VERSION -u MAKEFLAGS BUILD_DIR="$folder/build" CACHE_DIR="$folder/cache" \
        SIGNING_KEY="$(realpath "$SIGNING_KEY")" SIGNING_CERT="$(realpath "$SIGNING_CERT")" \
        TRUSTED_CERTS="$(realpath "$TRUSTED_CERTS")" make -C "$folder/source" image >&2
    mv "$folder"/build/somnobox-*.img.zst "$image"
    rm -rf --one-file-system "$folder/build"
fi
echo "$image"
