"""The synthetic island: a project of real GRIB2 and SCADA files with made-up contents."""

from tasks.demo.island import Island, check_folder

__all__ = ["Island", "check_folder"]
