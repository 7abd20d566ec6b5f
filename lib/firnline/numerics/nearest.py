from firnline.numerics.neighbours import nearest, search_index  # noqa: F401
from firnline.numerics.sampling import neighbour_distance, sampling_step  # noqa: F401
