"""The live page."""

from stream.outputs.web.server import WebOutput

__all__ = ["WebOutput"]
