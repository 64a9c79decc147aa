"""u-blox's UBX protocol: raw measurements, navigation subframes, time marks, and the commands that turn them on."""
