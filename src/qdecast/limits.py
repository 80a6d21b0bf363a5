"""Sizes past which we refuse before allocating. docs/data.md lists them."""

MAX_FILE_BYTES = 1 << 30
MAX_SERIES_ROWS = 20_000_000
MAX_TABLE_ROWS = 100_000_000
MAX_HORIZON = 10_000_000
MAX_QUBITS = 18
MAX_NOISY_QUBITS = 8
MAX_CHANNELS = 4096
MAX_LAYERS = 1000
