"""The flows' steps and all input and output."""
