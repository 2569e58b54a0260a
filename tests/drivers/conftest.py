from tests.drivers.fixtures import bench

__all__ = ["bench"]
