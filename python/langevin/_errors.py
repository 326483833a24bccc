# SPDX-License-Identifier: GPL-3.0-or-later
"""The failures that a user can mend, and so get one line instead of a traceback."""

USER_ERRORS = (ValueError, OSError, ImportError, MemoryError, RuntimeError)


def describe_error(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__
