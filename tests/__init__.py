import os

# BLAS threads that spin for work would starve the other test process.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
