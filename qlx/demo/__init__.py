"""The main job from end to end: quotes, curves, calibration and a EUR/USD Bermudan. `python -m qlx` runs it."""
