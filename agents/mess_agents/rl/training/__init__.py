"""What `mess-restore train` does. It needs torch and Stable-Baselines3."""
