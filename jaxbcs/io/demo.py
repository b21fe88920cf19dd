"""The MR image that comes with matplotlib."""

import gzip

import numpy as np


def demo_image() -> np.ndarray:
    """Returns a real 256 x 256 MR image of a head, in float32 with peak 1."""
    from matplotlib.cbook import get_sample_data

    with gzip.open(get_sample_data("s1045.ima.gz", asfileobj=False)) as file:
        image = np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(np.float32)
    return image / image.max()
