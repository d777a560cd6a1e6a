"""Where a swarm's bytes come from: the emulator, serial ports, or a lab."""
