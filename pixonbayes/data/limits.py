"""Limits on input, far above any campaign, so that a wrong file is refused at once."""

MAX_FILE_BYTES = 64_000_000
MAX_ROWS = 1_000_000
MAX_LIGHT_CURVE_LINES = 200_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 1_000
MAX_EPOCHS = 100_000
MIN_EPOCHS = 5
