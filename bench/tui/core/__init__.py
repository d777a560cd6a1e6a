"""The monitor without a screen.

A `Worker` thread owns a source, `Live` or `Playback`, and is the only one to touch it. Screens
read its latest `Snapshot`, say what they show in a `Focus`, and queue jobs. Painting therefore
never holds up checking: a slow screen only skips snapshots.
"""
