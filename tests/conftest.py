import os

import pytest
from hypothesis import settings

# The tests run in parallel, one to a core, and their matrices are small.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cloud():
    """IBM's service with a 5-qubit device, under Runtime's real client."""
    from tests.cloud import Cloud

    with Cloud() as cloud:
        yield cloud
