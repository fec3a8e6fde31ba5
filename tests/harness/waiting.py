import time

import psutil


def until(condition, seconds=60):
    """The first true value of `condition()`. The deadline is generous, for loaded machines."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            code = condition.__code__
            raise TimeoutError(f"Still false: {code.co_filename}:{code.co_firstlineno}")
        time.sleep(0.03)
    return value


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
