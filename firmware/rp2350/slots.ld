/* Added to the SDK's linker script: the image must end before the program slots. */
ASSERT(__flash_binary_end <= 0x10000000 + 0x1B0000, "the firmware image reaches the program slots")
