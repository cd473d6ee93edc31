"""Cases that still fail, and that the sweep skips. Delete a pattern with its fix, and this file with the last."""

KNOWN_FAULTS = (
)
KEPT = set()
