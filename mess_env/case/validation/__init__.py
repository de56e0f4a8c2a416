"""What makes a case wrong or worth a warning, beyond the types of its fields."""
