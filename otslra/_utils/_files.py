"""Writing a file whole or not at all."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], failure: str = "Cannot write the file") -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` once the block has ended without an error."""
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".otslra-{uuid.uuid4().hex}.tmp")
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            fault = errno.EISDIR if os.path.isdir(path) else errno.EINVAL
            raise OSError(fault, "a folder, a pipe or a device has this name; give that of a regular file")
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if os.path.isfile(target):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise type(error)(error.errno, f"{failure}: {error.strerror or error}", os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.remove(temporary)
