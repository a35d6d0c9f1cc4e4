"""The compiled engine: the pool in floats, random draws, and blocks of paths through a kernel."""
