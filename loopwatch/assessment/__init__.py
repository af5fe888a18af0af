"""Where detectors, estimators and retuners meet, to give a loop one diagnosis and one action."""
