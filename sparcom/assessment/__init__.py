"""The stage that judges a run: its checks, and the findings and the verdict that follow.

The measures that it applies, which take any images and know nothing of a run, are in `quality`.
"""
