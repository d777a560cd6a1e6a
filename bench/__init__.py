"""cellbench: a test bench for swarms of neural-cellular-automaton cells."""
