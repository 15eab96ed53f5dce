"""The default classifier: a fitted network compares each beat with the patient's own normal beat.

Shapes and rhythm are tracked without the labels, so one mistake does not cause the next.
"""
