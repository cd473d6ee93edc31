"""The exceptions and the warning that qlx raises."""


class QlxError(RuntimeError):
    """Base of every qlx exception. A `RuntimeError`, as QuantLib's errors are."""


class InputError(QlxError, ValueError):
    """An argument or a market value is invalid."""


class MissingFixingError(InputError):
    """A past fixing that the trade needs has not been stored."""


class UnsupportedError(QlxError):
    """The input is valid, but this engine or model cannot price it correctly."""


class CalibrationError(QlxError):
    """The model cannot reach a market quote."""


class QlxWarning(UserWarning):
    """An input looks like a mistake, or qlx repaired it as asked."""
