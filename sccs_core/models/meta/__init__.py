"""Models of many estimates: calibration by controls, and pooling of sites."""
