import os

from hypothesis import settings

# Small matrices gain nothing from threads, and the tests run in parallel.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
