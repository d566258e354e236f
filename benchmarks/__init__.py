"""The speed and memory targets, measured as whole processes beside their baselines."""
