"""From a recording of honest links to a calibration for the `fitted` detector, and how good that calibration is."""
