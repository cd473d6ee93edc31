"""Models frozen into arrays."""
