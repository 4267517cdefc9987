"""Frames in, the weights of a judge out. Only this package imports PyTorch."""
