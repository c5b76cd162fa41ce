from tests.hal.bench import bench

__all__ = ["bench"]
