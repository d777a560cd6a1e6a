/* Added to the SDK's linker script: where the two program slots start. They end at 0x1F2000, short
   of the last sector of a 2 MiB flash, which copying a UF2 to the boot drive may overwrite. */
program_slots = 0x10000000 + 0x1B0000;
ASSERT(__flash_binary_end <= program_slots, "the firmware image reaches the program slots")
