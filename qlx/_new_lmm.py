"""Public names, on their way into `qlx/__init__.py`."""

__all__: list[str] = []
