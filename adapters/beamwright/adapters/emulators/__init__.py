"""Private: emulates the devices of a bench file on loopback, for `beamwright simulate`."""
