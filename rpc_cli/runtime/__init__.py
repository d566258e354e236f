"""What a run may use (memory, threads, scratch space, a cluster) and how it reports."""
