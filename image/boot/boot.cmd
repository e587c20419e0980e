# Picks a slot and starts it. This script is on the boot partition, which no update touches.
# The variables and their two copies are explained in somnobox_system/boot_state.py.

# Everything is loaded above this script and the device tree, on a 2 MiB boundary for the kernel.
setexpr kernel_at ${ramdisk_addr_r} + 0x1fffff
setexpr kernel_at ${kernel_at} "&" 0xffe00000
setexpr initrd_at ${kernel_at} + 0x4000000
setexpr fdt_at ${kernel_at} + 0x5000000
setexpr scratch_at ${kernel_at} + 0x5200000
setexpr sum_at ${kernel_at} + 0x5300000

setenv names "BOOT_ORDER BOOT_GOOD BOOT_A_LEFT BOOT_B_LEFT BOOT_OVERLAY"
setenv read_state '${devtype} read ${scratch_at} ${block} 0x8 && env import -c ${scratch_at} 0x1000 ${names}'

# The copy that was read is written last, so one of the two is whole at any instant.
setenv save_state '
  env export -c -s 0x1000 ${scratch_at} ${names};
  for copy in ${write_order}; do ${devtype} write ${scratch_at} ${copy} 0x8; done'

# Nothing watches over a kernel that hangs at its first steps, so a damaged one is never started.
# The build ends each file with four bytes that make its sum all ones.
setenv check_sum 'mw.l ${scratch_at} 0xffffffff && cmp.l ${sum_at} ${scratch_at} 1'
setenv load_file 'load ${devtype} ${devnum}:${part} ${at} /boot/${file} && crc32 ${at} ${filesize} ${sum_at} && run check_sum'
setenv load_kernel 'setenv at ${kernel_at}; setenv file Image; run load_file'
setenv load_initrd 'setenv at ${initrd_at}; setenv file initrd; run load_file'
# On one line: this shell ends a chain of && at the end of a line.
setenv load_slot 'run load_kernel && run load_initrd && setexpr initrd_size ${filesize} - 4'

# An overlay that fails spoils the tree. The box then starts without a board, and says so.
setenv prepare_fdt '
  fdt move ${fdt_addr} ${fdt_at} 0x110000;
  if load ${devtype} ${devnum}:${part} ${scratch_at} /boot/overlays/${BOOT_OVERLAY}.dtbo && fdt apply ${scratch_at}; then
    echo "Somnobox: applied the overlay ${BOOT_OVERLAY}";
  else
    fdt move ${fdt_addr} ${fdt_at} 0x110000;
  fi'

setenv start_slot '
  if test "${chosen}" = A; then setenv part 2; else setenv part 3; fi;
  if run load_slot; then
    run prepare_fdt;
    setenv bootargs "quiet panic=5 net.ifnames=0 lsm=landlock,yama rauc.slot=${chosen} somnobox.overlay=${BOOT_OVERLAY} ${notes}";
    if test "${chosen}" != "${BOOT_GOOD}"; then setenv bootargs "${bootargs} somnobox.trial"; fi;
    echo "Somnobox: starting slot ${chosen} with ${bootargs}";
    booti ${kernel_at} ${initrd_at}:${initrd_size} ${fdt_at};
  fi;
  echo "Somnobox: slot ${chosen} is damaged";
  setenv notes "somnobox.damaged=${chosen}"'

${devtype} dev ${devnum}
setenv write_order "0x4000 0x2000"
setenv block 0x2000
if run read_state; then
  echo "Somnobox: read the first copy of the boot state"
else
  setenv write_order "0x2000 0x4000"
  setenv block 0x4000
  if run read_state; then
    echo "Somnobox: read the second copy of the boot state"
  else
    echo "Somnobox: both copies of the boot state are lost"
    setenv BOOT_ORDER "A B"
    setenv BOOT_GOOD A
    setenv BOOT_A_LEFT 2
    setenv BOOT_B_LEFT 2
    setenv BOOT_OVERLAY somnobox-8
  fi
fi

for slot in ${BOOT_ORDER}; do
  if test "${slot}" = A; then setenv left ${BOOT_A_LEFT}; else setenv left ${BOOT_B_LEFT}; fi
  if test "${left}" -gt 0; then
    setexpr BOOT_${slot}_LEFT ${left} - 1
    run save_state
    setenv chosen ${slot}
    run start_slot
  fi
done

# No tries are left. Anything that starts is better than a dead box, the last good slot first.
for slot in ${BOOT_GOOD} ${BOOT_ORDER}; do
  setenv chosen ${slot}
  run start_slot
done

# Returning would let U-Boot go on to boot from USB or the network.
echo "Somnobox: no slot starts"
sleep 10
reset
