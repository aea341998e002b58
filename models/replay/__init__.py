"""The replay of models through time: what they may see, how they learn, and how their results are kept.

Start with `model.py` (what a model is), `view.py` (what it sees) and `engine.py` (how it is run). The replay
knows no model: it is given a function that makes one by name.
"""
