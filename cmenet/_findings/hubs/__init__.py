"""Hubs: markers that change the effect of the trait's polygenic score."""
