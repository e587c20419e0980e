# Tests of the C code. The extension itself is built by `pip install .`, through build.py.
OUT := ../build/native
TESTS := ../tests/native
SOURCES := $(wildcard *.c sim/*.c sound/*.c $(TESTS)/test_*.c) $(TESTS)/rig.c
HEADERS := $(wildcard *.h sim/*.h sound/*.h $(TESTS)/*.h)
FLAGS := -std=gnu11 -D_GNU_SOURCE -I. -g -O1 -Wall -Wextra -Wshadow -Werror -pthread

ARM64_CC ?= aarch64-linux-gnu-gcc
QEMU ?= qemu-aarch64 -cpu cortex-a53

.PHONY: test test-asan test-tsan test-arm64 clean
test: test-asan test-tsan

test-asan: $(OUT)/asan
	$<

# Older ThreadSanitizers cannot map their shadow under a newer kernel's address randomization.
test-tsan: $(OUT)/tsan
	TSAN_OPTIONS=halt_on_error=1 $(shell setarch -R true 2>/dev/null && echo setarch -R) $< threads

test-arm64: $(OUT)/arm64
	$(QEMU) $<

$(OUT)/asan: EXTRA := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
$(OUT)/tsan: EXTRA := -fsanitize=thread
$(OUT)/arm64: EXTRA := -O2 -static
$(OUT)/arm64: CC := $(ARM64_CC)

$(OUT)/asan $(OUT)/tsan $(OUT)/arm64: $(SOURCES) $(HEADERS) Makefile
	@mkdir -p $(OUT)
	@$(CC) $(FLAGS) $(EXTRA) $(SOURCES) -o $@ -lm

clean:
	rm -rf $(OUT)
