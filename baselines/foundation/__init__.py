"""Pretrained models, and their variants that start from scratch under other names."""
