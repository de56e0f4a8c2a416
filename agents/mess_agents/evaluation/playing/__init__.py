"""One agent on one disaster as a task, and the record that it leaves."""
