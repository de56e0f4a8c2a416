"""Planning the crews: the order in which they repair the faults."""
