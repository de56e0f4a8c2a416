"""What a planner may use of the simulator."""
