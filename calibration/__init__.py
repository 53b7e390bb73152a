"""Raw values to physical ones, and the fitting of those curves."""

from rigsense.calibration.curves import CalibrationError, Curve, Line, Table, through

__all__ = ["CalibrationError", "Curve", "Line", "Table", "through"]
