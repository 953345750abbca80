"""Twirled readout mitigation (TREX). Its calibration circuit is the twirl alone, on |0…0>."""
