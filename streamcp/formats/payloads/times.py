"""What the service needs to know of times."""

import numpy as np

from streamcp.formats.vocabulary.times import EARLIEST_DATE as EARLIEST_DATE


def to_text(nanoseconds: int) -> str:
    """RFC 3339, to the millisecond."""
    return f"{np.datetime64(nanoseconds // 10**6, 'ms')}Z"
