/* Added to the SDK's linker script: the image and its seal must fit a slot of the flash. */
ASSERT(__flash_binary_end <= 0x10000000 + 0xD5000, "the firmware image does not fit its slot")
