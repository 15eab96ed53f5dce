"""Sources to engines to outputs, on one asyncio loop."""
