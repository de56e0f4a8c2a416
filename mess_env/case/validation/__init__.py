"""What makes a case wrong or doubtful, beyond the types of its fields."""
