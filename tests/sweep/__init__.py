"""Every public call, with each argument spoilt in turn. Run `python -m tests.sweep [name ...]`."""
