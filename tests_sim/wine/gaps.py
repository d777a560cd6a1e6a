"""Stand-ins for what Wine 8 lacks and Windows has. Windows Python runs this as `sitecustomize`."""

import ctypes

from serial import win32

_ERROR_TIMEOUT = 1460
_overlapped_result, _find = win32.GetOverlappedResult, ctypes.WinDLL.__getitem__


def _result(*arguments):
    """On Windows a read that times out succeeds, with the bytes that it has."""
    return _overlapped_result(*arguments) or win32.GetLastError() == _ERROR_TIMEOUT


def _find_or_make(library, name):
    """pyserial looks this one up on import, and calls it only to word an error."""
    return (
        (lambda _code, default: default) if name == "CM_MapCrToWin32Err" else _find(library, name)
    )


win32.GetOverlappedResult = _result
ctypes.WinDLL.__getitem__ = _find_or_make
